"""Who gets a daily supply of vaccine, in age groups that all mix. It is written flat, so that any release reads it."""

from collections.abc import Sequence
from typing import Any

import numpy as np


def invented_ages(count: int) -> dict[str, Any]:
    """People meet their own age most, and the old die most often."""
    age = np.linspace(0, 1, count)
    contacts = (0.5 + 3 * np.exp(-12 * np.abs(age[:, None] - age))) * 16 / count * (1.2 - 0.6 * age[:, None])
    return ages((4.5e6 - 1.5e6 * age).tolist(), contacts.tolist(), (1e-5 * 5000**age).tolist(), beta=0.022)


def ages(
    people: Sequence[float], contacts: Sequence[Sequence[float]], fatality: Sequence[float], beta: float
) -> dict[str, Any]:
    groups = range(len(people))
    tables: dict[str, Any] = {"horizon": 210, "states": {}, "controls": {}, "definitions": {}, "equations": {}}
    for a in groups:
        tables["states"] |= {f"S{a}": 0.9999 * people[a], f"E{a}": 0.0001 * people[a], f"I{a}": 0}
        tables["controls"][f"v{a}"] = {"bounds": [0, 0.05], "hold": 14}
        met = " + ".join(f"{contacts[a][b] / people[b]!r}*I{b}" for b in groups)
        tables["definitions"][f"force{a}"] = f"{beta}*({met})"
        tables["equations"] |= {
            f"S{a}": f"-force{a}*S{a} - 0.8*v{a}*S{a}",
            f"E{a}": f"force{a}*S{a} - E{a}/4",
            f"I{a}": f"E{a}/4 - I{a}/5",
        }
    tables["cost"] = {
        "burden": " + ".join(f"{fatality[a]!r}*I{a}/5" for a in groups),
        "spending": " + ".join(f"{0.001 * people[a]!r}*v{a}^2" for a in groups),
    }
    doses = " + ".join(f"v{a}*S{a}" for a in groups)
    return tables | {"constraints": {"supply": {"always": f"{doses} <= {0.003 * sum(people)!r}"}}}
