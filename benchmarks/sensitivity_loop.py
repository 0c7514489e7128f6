"""The PRCC study of dengue_information as a plain loop over SciPy's solve_ivp. It imports nothing from ocp.

It does the work of

    ocp sensitivity dengue_information --outputs E,I1,I2,Iv --at 1000 --spread 0.25 --samples 1000 --jobs 1 \\
        --parameters Lambda,Lambda_v,beta1,beta2,beta3,mu,mu1,mu2,gamma,gamma1,gamma2,delta,alpha1,mu_v

on the very same samples. With --json it prints its PRCC under the same keys, and with --error the largest relative
error of its outputs against a much tighter run. The equations are stiff, and LSODA is the quickest of solve_ivp's
methods on them.
"""

import argparse
import json
import math

import numpy as np
from scipy.integrate import solve_ivp
from scipy.stats import qmc

VALUES = {
    "Lambda": 20, "Lambda_v": 1000, "beta1": 0.375, "beta2": 0.2, "beta3": 0.75, "mu": 0.000042, "mu1": 0.0004,
    "mu2": 0.004, "gamma": 0.143, "gamma1": 0.01, "gamma2": 0.02, "delta": 0.01, "alpha1": 0.143, "mu_v": 0.042,
}  # fmt: skip
mu3, alpha, eta, a, a0, m = 0.004, 0.1, 0.1, 0.1, 0.05, 0.2
INITIAL = [10000, 10, 20, 5, 5, 1, 1, 1, 100000, 200]
OUTPUTS = {"E": 2, "I1": 3, "I2": 4, "Iv": 9}
SPREAD, END = 0.25, 1000
RTOL = 1e-6


def rates(t, y, Lambda, Lambda_v, beta1, beta2, beta3, mu, mu1, mu2, gamma, gamma1, gamma2, delta, alpha1, mu_v):
    S, A, E, I1, I2, Q, R, Z, Sv, Iv = y.tolist()
    N = S + A + E + I1 + I2 + Q + R
    unaware, aware, uptake = beta1 * S * Iv / N, beta2 * A * Iv / N, beta3 * Sv * (I1 + I2) / N
    return [
        Lambda - unaware - mu * S - eta * Z * S + gamma2 * A,
        eta * Z * S - aware - (gamma2 + mu) * A,
        unaware + aware - (alpha + mu) * E,
        (1 - m) * alpha * E - (mu + mu1 + gamma1) * I1 + delta * I2,
        m * alpha * E - (mu + mu2 + gamma + delta) * I2,
        gamma1 * I1 - (mu + mu3 + alpha1) * Q,
        alpha1 * Q + gamma * I2 - mu * R,
        a * I1 - a0 * Z,
        Lambda_v - uptake - mu_v * Sv,
        uptake - mu_v * Iv,
    ]


def latin_hypercube(samples, seed):
    random = np.random.default_rng(seed)
    even = qmc.Sobol(len(VALUES), rng=random).random_base2(math.ceil(math.log2(samples)))[:samples]
    shares = (even.argsort(axis=0).argsort(axis=0) + random.random(even.shape)) / samples
    return np.array(list(VALUES.values())) * (1 - SPREAD + 2 * SPREAD * shares)


def outputs(inputs, rtol):
    runs = (solve_ivp(rates, (0, END), INITIAL, "LSODA", args=row, rtol=rtol, atol=rtol) for row in inputs.tolist())
    return np.array([run.y[list(OUTPUTS.values()), -1] for run in runs])


def prcc(inputs, output):
    precision = np.linalg.inv(np.corrcoef(np.column_stack([inputs, output]).argsort(axis=0).argsort(axis=0).T))
    return -precision[-1, :-1] / np.sqrt(np.diag(precision)[:-1] * precision[-1, -1])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rtol", type=float, default=RTOL)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--error", action="store_true")
    options = parser.parse_args()
    inputs = latin_hypercube(options.samples, options.seed)
    found = outputs(inputs, options.rtol)
    table = {name: dict(zip(VALUES, prcc(inputs, y), strict=True)) for name, y in zip(OUTPUTS, found.T, strict=True)}
    if options.json:
        print(json.dumps({"prcc": {y: {x: {"value": r} for x, r in row.items()} for y, row in table.items()}}))
    else:
        print(f"{'':10}" + "".join(f"{name:>8}" for name in OUTPUTS))
        for name in VALUES:
            print(f"{name:10}" + "".join(f"{row[name]:8.3f}" for row in table.values()))
    if options.error:
        print(f"largest relative error: {np.abs(found / outputs(inputs, 1e-11) - 1).max():.1e}")


if __name__ == "__main__":
    main()
