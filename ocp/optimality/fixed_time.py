"""A free horizon and a peak cost rewritten as two more controls, each constant throughout.

A method that moves only the controls then needs to know neither.
"""

from dataclasses import dataclass, replace

import numpy as np

from ocp.formulas.expression import ONE, TIME, node, substitute, symbol
from ocp.formulas.numeric import Array
from ocp.optimality.problem import Problem

END, PEAK = "#end", "#peak"


@dataclass(frozen=True, eq=False)
class FixedTime:
    """`problem` runs on a clock that stops at `span`, and has the new controls after the model's own.

    Up to `pivot` that clock shows the real time. Beyond it, the real time is stretched to reach the control END.
    Only the form, the values and the bounds of `problem` are meaningful.
    """

    problem: Problem
    pivot: float
    span: float

    def index(self, control: str) -> int | None:
        controls = self.problem.form.controls
        return controls.index(control) if control in controls else None

    def real_times(self, times: Array, levels: Array) -> Array:
        """The real times of these clock times. `levels` has one value for each control."""
        j = self.index(END)
        if j is None:
            return times
        return times + (times - self.pivot).clip(0) * (levels[j] - self.span) / (self.span - self.pivot)


def fixed_time(problem: Problem, pivot: float, span: float, peaks: tuple[float, float]) -> FixedTime:
    """`peaks` is a range that is sure to hold the optimal peak, if the cost has one."""
    form, values = problem.form, problem.values
    low, high = problem.low, problem.high
    if problem.earliest < problem.latest:
        start, beyond = symbol("#pivot"), (ONE + node("sign", TIME - symbol("#pivot"))) / 2
        gain = beyond * (symbol(END) - symbol("#span")) / (symbol("#span") - start)
        form = form.with_exprs(substitute(form.exprs, {"t": TIME + gain * (TIME - start)}))
        speed = ONE + gain
        form = replace(
            form,
            controls=(*form.controls, END),
            parameters=(*form.parameters, "#pivot", "#span"),
            rates=tuple(speed * rate for rate in form.rates),
            running=speed * form.running,
            limits=tuple(replace(x, expr=speed * x.expr) if x.kind == "total" else x for x in form.limits),
        )
        values, low, high = (*values, pivot, span), np.append(low, problem.earliest), np.append(high, problem.latest)
    if any(limit.kind == "peak" for limit in form.limits):
        limits = tuple(replace(x, expr=x.expr - symbol(PEAK)) if x.kind == "peak" else x for x in form.limits)
        form = replace(form, controls=(*form.controls, PEAK), final=form.final + symbol(PEAK), limits=limits)
        low, high = np.append(low, peaks[0]), np.append(high, peaks[1])
    return FixedTime(replace(problem, form=form, values=values, low=low, high=high), pivot, span)
