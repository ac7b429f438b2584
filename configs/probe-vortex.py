# Probes: writes a decaying vortex array as an HDF5 flow, and samples it on a line and on a grid.
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np

folder = Path("runs/probe-vortex")
if folder.exists():
    sys.exit(f"{folder} is already here; move it away first")
folder.mkdir(parents=True)

# A ring of 8 by 48 elements of order 2, whose nodes are at the ends and the middle.
j, i, s, r = np.meshgrid(range(48), range(8), [0, 0.5, 1], [0, 0.5, 1], indexing="ij")
z = ((1 + (i + r) / 4) * np.exp(2j * np.pi * (j + s) / 48)).reshape(-1, 3, 3)
x, y = z.real, z.imag

with h5py.File(folder / "flow.h5", "w", locking=False) as file:
    file.attrs.update(format="sem-particles flow", format_version=1)
    file["mesh/nodes"] = np.stack([x, y], axis=1)
    for time in range(5):
        decay = np.exp(-0.2 * time)
        snapshot = file.create_group(f"snapshots/{time}")
        snapshot.attrs["time"] = time
        snapshot["velocity"] = decay * np.stack([np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)], axis=1)
        snapshot["pressure"] = decay**2 * (np.cos(2 * x) + np.cos(2 * y)) / 4

for command in (
    "particles probe flow.h5 --line -3,0.5 3,0.5 200 --out line.csv --plot line.png",
    "particles probe flow.h5 --grid -3,-3 3,3 200,200 --out grid.h5 --plot grid.png",
):
    print(f"\n{folder}$ {command}", flush=True)
    subprocess.run([sys.executable, "-m", *command.split()], cwd=folder, check=True)
