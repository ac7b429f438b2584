# Remap: moves a temperature from a swirled mesh to a plain one of higher order, as a Nek restart file.
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np

folder = Path("runs/remap-swirl")
if folder.exists():
    sys.exit(f"{folder} is already here; move it away first")
folder.mkdir(parents=True)

# Squares of order 2, whose nodes are at the ends and the middle. The second sticks out of the first.
for name, count, half_width, swirl in ("old.h5", 20, 1.0, 1.0), ("new.h5", 7, 1.05, 0.0):
    j, i, s, r = np.meshgrid(range(count), range(count), [0, 0.5, 1], [0, 0.5, 1], indexing="ij")
    z = (2 * (i + r + 1j * (j + s)) / count - 1 - 1j).reshape(-1, 3, 3)
    z *= half_width * np.exp(1j * swirl * np.maximum(1 - abs(z) ** 2, 0) ** 2)
    with h5py.File(folder / name, "w", locking=False) as file:
        file.attrs.update(format="sem-particles flow", format_version=1)
        file["mesh/nodes"] = np.stack([z.real, z.imag], axis=1)
        if swirl:
            file["snapshots/0/temperature"] = np.sin(4 * z.real) * np.cos(3 * z.imag)
            file["snapshots/0"].attrs["time"] = 0

command = "particles remap old.h5 --to new.h5 --order 7 --fill --out new0.f00001 --plot remap.png"
print(f"{folder}$ {command}", flush=True)
subprocess.run([sys.executable, "-m", *command.split()], cwd=folder, check=True)
