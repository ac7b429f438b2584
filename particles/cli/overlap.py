from pathlib import Path

from particles.cli.options import BackendName, ConfigFile, OutFolder, Overrides, Overwrite, Threads


def command(
    config: ConfigFile,
    out: OutFolder = None,
    overrides: Overrides = None,
    backend: BackendName = "auto",
    threads: Threads = None,
    overwrite: Overwrite = False,
) -> None:
    """Solve a Poisson problem on overlapping meshes."""
    from particles.config.loading import load_settings
    from particles.transfer.files import claim
    from particles.transfer.schwarz import solve
    from particles.transfer.settings import OverlapSettings, open_mesh

    settings = load_settings(OverlapSettings, config, overrides or ())
    opened = [open_mesh(m, f"{config}: meshes.{i}", backend, threads) for i, m in enumerate(settings.meshes)]
    out = out or Path("runs", config.stem)
    meshes, plot = [out / f"mesh{index}.h5" for index in range(len(opened))], out / "overlap.png"
    claim([*meshes, plot], [path for each in opened if each.source for path in each.source.paths], overwrite)
    solution = solve(settings, [each.domain for each in opened], backend, threads)
    solution.write(meshes, plot)
    print(f"{solution.describe()}\nWrote {', '.join(map(str, meshes))} and {plot}")
