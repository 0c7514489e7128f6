"""The model files that come with ocp. Imports nothing heavy, for `ocp list`."""

from pathlib import Path

_HERE = Path(__file__).parent


def bundled() -> dict[str, Path]:
    """Each bundled model's file by name: inside the wheel, or under models/ in a checkout."""
    folder = _HERE / "bundled" if (_HERE / "bundled").is_dir() else _HERE.parents[1] / "models"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}
