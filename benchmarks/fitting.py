"""How often the intervals of `ocp fit` cover the truth, and how long a fit takes beside pyPESTO.

    python benchmarks/fitting.py coverage
    python benchmarks/fitting.py speed dengue_yap_2011.csv

The table is dengue_yap_2011 of the R package outbreaks (Funk et al., 2016), saved as CSV. `speed` needs pypesto.
"""

import datetime
import logging
import math
import sys
import time

import numpy as np
import outbreak
import pandas as pd
from scipy import special
from scipy.integrate import odeint

import ocp

SEEDS = range(1000, 1200)
COVERAGE, MOST_TIME = (0.91, 0.99), 0.25
START, POPULATION, PEER_STARTS = datetime.date(2011, 6, 30), 7391, 10
BOUNDS = {"beta_h": (0.01, 20), "rho": (0.001, 1), "Ih0": (1e-8, 1000), "k": (0.1, 1000)}
GUESSES = {"beta_h": 1, "rho": 0.5, "Ih0": 1, "k": 5}
YAP = {
    "horizon": 300,
    "time_unit": "day",
    "start": START,
    "parameters": {name: {"value": GUESSES[name], "fit": list(ends)} for name, ends in BOUNDS.items()},
    "states": {"Sh": f"{POPULATION} - Ih0", "Eh": 0, "Ih": "Ih0", "Sv": 1, "Ev": 0, "Iv": 0},
    "equations": {
        "Sh": "-beta_h*Iv*Sh",
        "Eh": "beta_h*Iv*Sh - Eh/4.4",
        "Ih": "Eh/4.4 - Ih/4.5",
        "Sv": f"(1 - Sv)/14 - 0.25*Sv*Ih/{POPULATION}",
        "Ev": f"0.25*Sv*Ih/{POPULATION} - Ev/6.5 - Ev/14",
        "Iv": "Ev/6.5 - Iv/14",
    },
    "observations": {"value": {"new": "rho*Eh/4.4", "noise": "negative-binomial", "dispersion": "k"}},
}


def coverage() -> bool:
    """Outbreaks that SciPy simulated, each fitted with default options from the example's first guesses."""
    model = ocp.load("dengue_outbreak")
    truth = outbreak.TRUTH | {"R0": math.sqrt(outbreak.TRUTH["beta"] * 0.25 / 8 / (1 / 5 / 10 * (1 / 8 + 1 / 10)))}
    fits = [ocp.fit(model, pd.DataFrame(outbreak.counts(seed))) for seed in SEEDS]
    shares = []
    for name, value in truth.items():
        estimates = [fit.estimates[name] for fit in fits]
        shares.append(np.mean([estimate.low <= value <= estimate.high for estimate in estimates]))
        print(f"{name:5} covered {shares[-1]:.1%}, determined in {sum(e.identifiable for e in estimates)}")
    print(f"{sum(bool(fit.warnings) for fit in fits)} of {len(fits)} fits had a warning")
    return all(COVERAGE[0] <= share <= COVERAGE[1] for share in shares)


def with_ocp(table: pd.DataFrame) -> tuple[float, list[tuple[float, float]]]:
    fit = ocp.fit(ocp.Model.from_dict(YAP), table, time="onset_date")
    return fit.log_likelihood, [(fit.estimates[name].low, fit.estimates[name].high) for name in BOUNDS]


def with_pypesto(table: pd.DataFrame) -> tuple[float, list[tuple[float, float]]]:
    """pyPESTO's default optimiser and profiles, on LSODA with differences for gradients. It does not use AMICI."""
    from pypesto import Objective, Problem, optimize, profile

    days = (pd.to_datetime(table["onset_date"]) - pd.Timestamp(START)).dt.days.to_numpy(float)
    times, counts = np.append(0.0, days), table["value"].to_numpy(float)

    def rates(y: np.ndarray, t: float, beta: float) -> tuple[float, ...]:
        Sh, Eh, Ih, Sv, Ev, Iv, _ = y.tolist()
        people, mosquitoes, onsets = beta * Iv * Sh, 0.25 * Sv * Ih / POPULATION, Eh / 4.4
        in_mosquitoes = (1 - Sv) / 14 - mosquitoes, mosquitoes - Ev / 6.5 - Ev / 14, Ev / 6.5 - Iv / 14
        return -people, people - onsets, onsets - Ih / 4.5, *in_mosquitoes, onsets

    def negative_log_likelihood(x: np.ndarray) -> float:
        beta, rho, first, k = (10**x).tolist()
        path = odeint(rates, [POPULATION - first, 0, first, 1, 0, 0, 0], times, (beta,), rtol=1e-8, atol=1e-10)
        means = np.maximum(rho * np.diff(path[:, -1]), 1e-12)
        ways = special.gammaln(counts + k) - special.gammaln(k) - special.gammaln(counts + 1)
        return -float((ways + counts * np.log(means / (k + means)) - k * np.log1p(means / k)).sum())

    np.random.seed(0)
    problem = Problem(Objective(negative_log_likelihood), *np.log10(list(BOUNDS.values())).T)
    optimizer = optimize.ScipyOptimizer()
    result = optimize.minimize(problem, optimizer, n_starts=PEER_STARTS, progress_bar=False)
    profile.parameter_profile(problem, result, optimizer, progress_bar=False)
    ends = [
        profile.calculate_approximate_ci(one.x_path[index], one.ratio_path, profile.chi2_quantile_to_ratio(0.95))
        for index, one in enumerate(result.profile_result.list[0])
    ]
    return -result.optimize_result.fval[0], [(10**low, 10**high) for low, high in ends]


def speed(path: str) -> bool:
    """Each tool runs once, after its imports."""
    import pypesto.optimize
    import pypesto.profile

    print(f"pyPESTO {pypesto.__version__}; {ocp.fit.__module__} is loaded")
    table, seconds = pd.read_csv(path), []
    for name, tool in (("ocp", with_ocp), ("pyPESTO", with_pypesto)):
        began = time.perf_counter()
        log_likelihood, ends = tool(table)
        seconds.append(time.perf_counter() - began)
        intervals = ", ".join(f"{key} {low:.4g} to {high:.4g}" for key, (low, high) in zip(BOUNDS, ends, strict=True))
        print(f"{name:8} {seconds[-1]:6.2f} s, log-likelihood {log_likelihood:.4f}, {intervals}")
    print(f"ocp takes {seconds[0] / seconds[1]:.3f} of pyPESTO's time")
    return seconds[0] <= MOST_TIME * seconds[1]


if __name__ == "__main__":
    logging.getLogger("ocp").setLevel(logging.ERROR)
    match sys.argv[1:]:
        case ["coverage"]:
            sys.exit(not coverage())
        case ["speed", path]:
            sys.exit(not speed(path))
    sys.exit(__doc__)
