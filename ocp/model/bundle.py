"""The model files that come with ocp. Imports nothing heavy, for `ocp list`."""

from pathlib import Path

_HERE = Path(__file__).parent
# Inside the wheel, or under models/ in a checkout.
_FOLDER = _HERE / "bundled" if (_HERE / "bundled").is_dir() else _HERE.parents[1] / "models"


def bundled() -> dict[str, Path]:
    """The file of each paper's model, by name."""
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}


def examples() -> dict[str, Path]:
    """The worked examples, whose data are invented."""
    return {path.stem: path for path in sorted(_FOLDER.glob("examples/*.toml"))}


def example_data() -> dict[str, Path]:
    """The invented tables that go with the examples, by file name."""
    return {path.name: path for path in sorted(_FOLDER.glob("examples/*.csv"))}
