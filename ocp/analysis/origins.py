"""The healthy state that each infected one came from, read from the flows of the equations."""

import numpy as np

from ocp.analysis.dynamics import Field, Values
from ocp.formulas.calculus import gradient
from ocp.formulas.expression import ZERO, names
from ocp.formulas.numeric import Array, evaluate, stacked
from ocp.model.parts import Epidemic

_SLACK = 1 + 1e-9


def origins(epidemic: Epidemic, whole: Field, values: Values) -> dict[str, str]:
    """A state that holds no individuals of a healthy one, such as bacteria in water, has no entry."""
    at = {name: float(np.mean(value)) for name, value in values.items()}
    point = np.abs([at[name] for name in whole.states])
    point = np.where(point > 0, point, (point.max() or 1.0) / 100)
    at |= dict(zip(whole.states, point, strict=True))
    found = _sources(epidemic, whole, point, at)
    reached = list(found)
    needs = {name: names(whole.rates[name]) for name in epidemic.infected}
    for earlier in reached:
        for later in epidemic.infected:
            if later not in found and earlier in needs[later] and _moves_on(epidemic, whole, earlier, later, at):
                found[later] = found[earlier]
                reached.append(later)
    return found


def _sources(epidemic: Epidemic, whole: Field, point: Array, at: Values) -> dict[str, str]:
    """For each state that new infections enter, the healthy state that gives the most of them and loses as many."""
    sick = np.isin(whole.states, epidemic.infected)
    # Each column has one state emptied, and the last has none.
    x = point[:, None] * (1 - np.eye(len(point), len(point) + 1))
    entering = [formula.expr for formula in epidemic.new_infections.values()]
    with np.errstate(all="ignore"):
        effect = whole.slope(x, at) - whole.slope(x * ~sick[:, None], at)
        gains = stacked(evaluate(entering, {**at, **dict(zip(whole.states, x, strict=True))}), x.shape[1:])
        # Emptying the only healthy state leaves 0/0 where nobody is infected either.
        lost, given = np.nan_to_num(effect.diagonal()) - effect[:, -1], gains[:, -1:] - gains[:, :-1]
        given = np.where(~sick & (given > 0) & (given <= _SLACK * lost), given, 0.0)
    rows = zip(epidemic.new_infections, given, strict=True)
    return {name: whole.states[row.argmax()] for name, row in rows if row.any()}


def _moves_on(epidemic: Epidemic, whole: Field, earlier: str, later: str, at: Values) -> bool:
    """Whether what `later` gains from `earlier` also leaves there, as in a stage of disease and unlike in shedding."""
    new = epidemic.new_infections
    transitions = [whole.rates[name] - (new[name].expr if name in new else ZERO) for name in (later, earlier)]
    slopes = [gradient(rate, [earlier])[0] for rate in transitions]
    gain, change = evaluate(slopes, at)
    same_rate = bool((names(slopes[0]) - set(whole.states)) & names(whole.rates[earlier])) or _SLACK * gain >= -change
    return bool(0 < gain <= -_SLACK * change and same_rate)
