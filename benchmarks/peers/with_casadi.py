"""Policies A to G by a hand-written CasADi collocation. Prints their costs as JSON."""

import json

import casadi
import numpy as np
from dengue import ELEMENTS, FLOOR, HORIZON, INITIAL, POLICIES, rates, running, start


def solve(upper):
    nodes = casadi.collocation_points(3, "radau")
    slopes, _, weights = casadi.collocation_coeff(nodes)
    h, points = HORIZON / ELEMENTS, 3 * ELEMENTS
    times = (h * (np.arange(ELEMENTS)[:, None] + nodes)).ravel().clip(max=HORIZON)
    level, states, scale, cost = start(upper, times)

    x, u = casadi.SX.sym("x", 10), casadi.SX.sym("u", 5)
    full, controls = (x * scale).elements(), u.elements()
    model = casadi.Function("model", [x, u], [casadi.vertcat(*rates(full, controls)) / scale, running(full, controls)])
    X, U = casadi.SX.sym("X", 10, points), casadi.SX.sym("U", 5, points)
    f, L = model.map(points)(X, U)
    path = casadi.horzcat(INITIAL / scale, X)
    defects = [path[:, 3 * k : 3 * k + 4] @ slopes - h * f[:, 3 * k : 3 * k + 3] for k in range(ELEMENTS)]
    total = h * L @ casadi.repmat(weights, ELEMENTS)
    nlp = {"x": casadi.veccat(X, U), "f": 100 * total / cost, "g": casadi.veccat(*defects)}
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-8}}
    found = casadi.nlpsol("solver", "ipopt", nlp, options)(
        x0=np.concatenate([(states.T / scale).ravel(), np.tile(level, points)]),
        lbx=np.concatenate([np.full(10 * points, FLOOR), np.zeros(5 * points)]),
        ubx=np.concatenate([np.full(10 * points, np.inf), np.tile(upper, points)]),
        lbg=0,
        ubg=0,
    )
    return float(found["f"]) * cost / 100


print(json.dumps({name: solve(upper) for name, upper in POLICIES.items()}))
