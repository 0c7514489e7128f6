"""Random problems of five kinds that planners pose, as the tables of a model file. All their numbers are invented."""

from collections.abc import Iterator
from typing import Any

import numpy as np

Tables = dict[str, Any]


def planners(count: int, seed: int) -> Iterator[Tables]:
    for index in range(count):
        kind = KINDS[index % len(KINDS)]
        rng = np.random.default_rng([seed, index])
        yield {"title": f"{kind.__name__}_{seed}_{index}", "horizon": 14 * int(rng.integers(10, 25)), **kind(rng)}


def lockdown(rng: np.random.Generator) -> Tables:
    """Illness against the price of distancing."""
    price = f"{_spread(rng, 0.005, 0.08)}*{rng.choice(['u', 'u^2'])}"
    return _seir(rng, 0.9) | {"cost": {"burden": "I", "spending": price}}


def cap(rng: np.random.Generator) -> Tables:
    """The least distancing that keeps prevalence under a cap."""
    limit = {"cap": {"always": f"I <= {_spread(rng, 0.01, 0.04)}"}}
    return _seir(rng, 0.8) | {"cost": {"spending": str(rng.choice(["u", "u^2"]))}, "constraints": limit}


def beds(rng: np.random.Generator) -> Tables:
    """As `cap`, with the limit one compartment further from the control."""
    tables = _seir(rng, 0.8)
    tables["states"]["H"] = 0
    tables["equations"]["H"] = f"{_spread(rng, 0.006, 0.012)}*I - H/10"
    tables["cost"] = {"burden": f"{_spread(rng, 2, 20)}*H", "spending": str(rng.choice(["u", "u^2"]))}
    return tables | {"constraints": {"beds": {"always": f"H <= {_spread(rng, 0.001, 0.003)}"}}}


def towns(rng: np.random.Generator) -> Tables:
    """Two towns, often alike, share a stock or a daily supply of vaccine."""
    recovery, mixing, seed = _spread(rng, 0.14, 0.3), _spread(rng, 1e-3, 5e-2), _spread(rng, 1e-5, 1e-3)
    first = round(recovery * rng.uniform(1.6, 3), 4)
    rates = (first, first if rng.random() < 0.5 else round(first * rng.uniform(0.85, 1.15), 4))
    states, equations = {}, {}
    for own, other, rate in ((1, 2, rates[0]), (2, 1, rates[1])):
        infections = f"{rate}*S{own}*({1 - mixing:.6g}*I{own} + {mixing}*I{other})"
        states |= {f"S{own}": 1 - seed, f"I{own}": seed}
        equations |= {f"S{own}": f"-{infections} - u{own}*S{own}", f"I{own}": f"{infections} - {recovery}*I{own}"}
    kind, amount = ("always", _spread(rng, 0.004, 0.015)) if rng.random() < 0.5 else ("total", _spread(rng, 0.3, 0.9))
    return {
        "states": states,
        "controls": dict.fromkeys(("u1", "u2"), _control(rng, 0.1)),
        "equations": equations,
        "cost": {"burden": "I1 + I2", "spending": str(rng.choice(["0.02*(u1 + u2)", "0.1*(u1^2 + u2^2)"]))},
        "constraints": {"supply": {kind: f"u1*S1 + u2*S2 <= {amount}"}},
    }


def season(rng: np.random.Generator) -> Tables:
    """Spraying against a seasonal vector, under a budget."""
    bites, recovery = _spread(rng, 0.25, 0.45), _spread(rng, 0.14, 0.25)
    births = f"(1 + {_spread(rng, 0.2, 0.7)}*cos(2*pi*(t - {rng.integers(365)})/365))/6"
    return {
        "horizon": 28 * int(rng.integers(12, 27)),
        "states": {"S": 0.8, "I": _spread(rng, 1e-5, 1e-3), "M": 2, "V": 0},
        "controls": {"u": _control(rng, 0.1)},
        "equations": {
            "S": f"(1 - S - I)/400 - {bites}*S*V",
            "I": f"{bites}*S*V - {recovery}*I + 1e-6",
            "M": f"{births} - (1/12 + u)*M - {bites / 2}*M*I",
            "V": f"{bites / 2}*M*I - (1/12 + u)*V",
        },
        "cost": {"burden": "I", "spending": str(rng.choice(["u", "10*u^2"]))},
        "constraints": {"budget": {"total": f"spending <= {_spread(rng, 1, 5)}"}},
    }


KINDS = (lockdown, cap, beds, towns, season)


def _seir(rng: np.random.Generator, strongest: float) -> Tables:
    recovery, seed = _spread(rng, 0.14, 0.3), _spread(rng, 1e-5, 1e-3)
    infections = f"{round(recovery * rng.uniform(1.6, 3.2), 4)}*(1 - u){rng.choice(['', '^2'])}*S*I"
    return {
        "states": {"S": 1 - seed, "E": seed, "I": 0},
        "controls": {"u": _control(rng, strongest)},
        "equations": {"S": f"-{infections}", "E": f"{infections} - E/4", "I": f"E/4 - {recovery}*I"},
    }


def _control(rng: np.random.Generator, strongest: float) -> Tables:
    """Half are free to change at any time, and the rest are held for one or two weeks."""
    hold = int(rng.choice([0, 0, 7, 14]))
    return {"bounds": [0, strongest], **({"hold": hold} if hold else {})}


def _spread(rng: np.random.Generator, low: float, high: float) -> float:
    """Uniform on the logarithm, to three digits."""
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")
