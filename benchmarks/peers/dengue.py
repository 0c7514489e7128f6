"""dengue_information written out by hand, as a user of another tool would. It imports nothing from ocp."""

import numpy as np
from scipy.integrate import solve_ivp

HORIZON, ELEMENTS = 120.0, 120
INITIAL = np.array([10000, 10, 20, 5, 5, 1, 1, 1, 100000, 200.0])
POLICIES = {
    "A": [1, 1, 1, 0, 0],
    "B": [1, 0, 1, 0, 1],
    "C": [0, 1, 1, 0, 1],
    "D": [1, 1, 1, 1, 1],
    "E": [1, 0, 1, 1, 0],
    "F": [0, 1, 0, 0, 0],
    "G": [0, 0, 0, 0, 1],
}
FLOOR = -1e-4


def rates(x, u):
    S, A, E, I1, I2, Q, R, Z, Sv, Iv = x
    u1, u2, u3, u4, u5 = u
    mu = 0.000042
    N = S + A + E + I1 + I2 + Q + R
    bitten, aware_bitten = (1 - u2) * 0.375 * S * Iv / N, 0.2 * A * Iv / N
    uptake = (1 - u2) * 0.75 * Sv * (I1 + I2) / N
    informed = (0.1 + 0.01 * u1) * Z * S
    quarantined, detected, killed = (0.01 + 0.1 * u3) * I1, (0.01 + 0.1 * u4) * I2, 0.042 + 0.1 * u5
    return [
        20 - bitten - mu * S - informed + 0.02 * A,
        informed - aware_bitten - (0.02 + mu) * A,
        bitten + aware_bitten - (0.1 + mu) * E,
        0.08 * E - (mu + 0.0004) * I1 - quarantined + detected,
        0.02 * E - (mu + 0.004 + 0.143) * I2 - detected,
        quarantined - (mu + 0.004 + 0.143) * Q,
        0.143 * Q + 0.143 * I2 - mu * R,
        0.1 * I1 - 0.05 * Z,
        1000 - uptake - killed * Sv,
        uptake - killed * Iv,
    ]


def running(x, u):
    burden = 1.64 * x[2] + x[3] + x[4] - 0.1 * x[1] + x[8] + x[9]
    return burden + 10 * (u[0] ** 4 + u[1] ** 2 + u[2] ** 2 + u[3] ** 2 + u[4] ** 4)


def start(upper, times):
    """A simulation at half of each control's bound: the controls, the states, a scale per state, and the cost."""
    u = 0.5 * np.array(upper)
    run = solve_ivp(
        lambda _, y: [*rates(y[:-1], u), running(y, u)], (0, HORIZON), [*INITIAL, 0], "LSODA", times, rtol=1e-6
    )
    return u, run.y[:-1], np.abs(run.y[:-1]).max(axis=1), run.y[-1, -1]
