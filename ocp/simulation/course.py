"""What a replay yields: the course over time, and how each constraint fared."""

from dataclasses import dataclass, field

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.schedule import Schedule


@dataclass(frozen=True, eq=False)
class Course:
    """One row for each state, control and costate, in the model's order, and one column for each time.

    A jump in a control repeats its time. `burden`, `spending` and `care` are cumulative, and discounted if the
    model is. `outcomes` are cumulative too, with one row each.
    """

    times: Array
    states: Array
    controls: Array
    burden: Array
    spending: Array
    costates: Array | None = None
    care: Array = field(default_factory=lambda: np.zeros(1))
    outcomes: Array = field(default_factory=lambda: np.zeros((0, 1)))

    @property
    def schedule(self) -> Schedule:
        return Schedule(self.times, self.controls)


@dataclass(frozen=True)
class ConstraintStatus:
    """`value` and `limit` are the two sides; for an `always` constraint, at the `time` when it is tightest.

    `shadow_price` is the change in the optimal cost per unit added to the limit, or None where nothing was optimised.
    """

    value: float
    limit: float
    active: bool
    satisfied: bool
    shadow_price: float | None = None
    time: float | None = None
