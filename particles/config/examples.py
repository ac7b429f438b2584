"""The configs and scripts that ship with the package."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent


def examples() -> dict[str, Path]:
    """A wheel carries them inside the package; a checkout has them beside it."""
    folder = PACKAGE / "examples" if (PACKAGE / "examples").is_dir() else PACKAGE.parent / "configs"
    return {path.stem: path for path in sorted(folder.iterdir()) if path.suffix in (".yaml", ".py")}
