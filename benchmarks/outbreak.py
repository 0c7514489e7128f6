"""Simulated counts for the example dengue_outbreak, by SciPy alone.

python benchmarks/outbreak.py > models/examples/dengue_outbreak_cases.csv
"""

import datetime

import numpy as np
from scipy.integrate import solve_ivp

TRUTH = {"beta": 0.5, "rho": 0.25, "k": 6.0, "I": 300.0}
START, DAYS, POPULATION, SEVERE = datetime.date(2027, 1, 4), 40, 150_000, 0.04


def daily_onsets() -> np.ndarray:
    def rates(t: float, y: np.ndarray) -> list[float]:
        S, E, I, M, L, V, _ = y
        people, mosquitoes = TRUTH["beta"] * V * S, 0.25 * M * I / POPULATION
        in_mosquitoes = [(1 - M) / 10 - mosquitoes, mosquitoes - L / 8 - L / 10, L / 8 - V / 10]
        return [-people, people - E / 5, E / 5 - I / 5, *in_mosquitoes, E / 5]

    times, start = np.arange(DAYS + 1.0), [POPULATION, 0, TRUTH["I"], 1, 0, 0, 0]
    return np.diff(solve_ivp(rates, (0, DAYS), start, "DOP853", times, rtol=1e-11, atol=1e-14).y[-1])


def counts(seed: int) -> dict[str, list]:
    random, onsets = np.random.default_rng(seed), daily_onsets()
    cases = random.negative_binomial(TRUTH["k"], TRUTH["k"] / (TRUTH["k"] + TRUTH["rho"] * onsets))
    dates = [str(START + datetime.timedelta(day)) for day in range(DAYS)]
    return {"date": dates, "cases": cases.tolist(), "admissions": random.poisson(SEVERE * onsets).tolist()}


if __name__ == "__main__":
    table = counts(seed=1)
    print("# Invented data: simulated from the example dengue_outbreak.")
    for row in [table, *zip(*table.values(), strict=True)]:
        print(*row, sep=",")
