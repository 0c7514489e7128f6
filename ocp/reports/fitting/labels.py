"""The names in a fit, as its tables and figures show them."""

from ocp.model.parts import Quantity
from ocp.studies.fitting.result import Fit


def quantity_of(result: Fit, name: str) -> Quantity | None:
    """None for a combination that the model does not define."""
    return result.model.parameters.get(name) or result.model.states.get(name)


def label_of(result: Fit, name: str) -> str:
    """A state stands for its initial value."""
    return f"{name}(0)" if name in result.model.states else name
