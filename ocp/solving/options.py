"""How to solve, as one value that is checked once."""

from dataclasses import dataclass
from numbers import Integral, Real

from ocp import input_sizes
from ocp.errors import InputError
from ocp.model.model import Model

# The default time limit, which is there to end hopeless attempts: seconds, and seconds more for each state.
SECONDS, SECONDS_PER_STATE = 120.0, 10.0


@dataclass(frozen=True)
class Options:
    """As `ocp.solve` takes them."""

    verify: bool = True
    elements: int | None = None
    starts: int = 1
    time_limit: float | None = None
    ipopt: str | None = None
    local: bool = False

    def __post_init__(self) -> None:
        _check_count("elements", 1 if self.elements is None else self.elements)
        _check_count("starts", self.starts)
        if self.local and self.starts > 1:
            raise InputError("local skips the search, and starts adds to it. Give one of the two.")
        if self.time_limit is not None and not (isinstance(self.time_limit, Real) and 0 < self.time_limit < 1e9):
            raise InputError(
                f"The time limit (time_limit) must be a positive number of seconds, not {self.time_limit!r}."
            )

    def seconds_for(self, model: Model) -> float:
        return self.time_limit or SECONDS + SECONDS_PER_STATE * len(model.states)

    def check(self, model: Model, scheduler: object = None) -> None:
        """Refuse once what would otherwise fail every solve. A cluster's workers have an IPOPT of their own."""
        check_elements(model, self.elements)
        if self.ipopt is not None and scheduler is None:
            from ocp.collocation.nlp.ipopt import route

            route(self.ipopt)


def check_elements(model: Model, elements: int | None) -> None:
    if elements is None:
        return
    _check_count("elements", elements)
    if 3 * elements * len(model.states) > input_sizes.STATES_TIMES_POINTS:
        raise InputError(
            f"{elements:,} elements of 3 points for {len(model.states)} states are beyond the limit of "
            f"{input_sizes.STATES_TIMES_POINTS:,} states times mesh points."
        )


def _check_count(name: str, count: object) -> None:
    if not isinstance(count, Integral) or int(count) < 1:
        raise InputError(f"{name} must be a whole number of at least 1, not {count!r}.")
