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
    """Move the nodes of a 2D mesh to suit a solution, or to improve its shape."""
    from particles.config.loading import load_settings
    from particles.transfer.adapt import adapt
    from particles.transfer.files import claim
    from particles.transfer.settings import AdaptSettings, open_mesh

    settings = load_settings(AdaptSettings, config, overrides or ())
    opened = open_mesh(settings.mesh, f"{config}: mesh", backend, threads)
    out = out or Path("runs", config.stem)
    mesh, plot = out / "adapted.h5", out / "adapt.png"
    claim([mesh, plot], opened.source.paths if opened.source else (), overwrite)
    adapted = adapt(settings, opened)
    adapted.write(mesh, plot)
    print(f"{adapted.describe()}\nWrote {mesh} and {plot}")
