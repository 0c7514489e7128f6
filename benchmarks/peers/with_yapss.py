"""Policies A to G by YAPSS. Prints their costs as JSON."""

import json

import numpy as np
from dengue import ELEMENTS, FLOOR, HORIZON, INITIAL, POLICIES, rates, running, start
from yapss import Problem


def continuous(arg):
    phase = arg.phase[0]
    phase.dynamics[:] = rates(phase.state, phase.control)
    phase.integrand[0] = running(phase.state, phase.control)


def objective(arg):
    arg.objective = arg.phase[0].integral[0]


def solve(upper):
    times = np.linspace(0, HORIZON, 3 * ELEMENTS + 1)
    u, states, scale, cost = start(upper, times)
    problem = Problem(name="dengue", nx=[10], nu=[5], nq=[1])
    problem.functions.objective, problem.functions.continuous = objective, continuous
    bounds = problem.bounds.phase[0]
    bounds.initial_time.lower = bounds.initial_time.upper = 0
    bounds.final_time.lower = bounds.final_time.upper = HORIZON
    bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = INITIAL
    bounds.state.lower[:] = FLOOR * scale
    bounds.control.lower[:], bounds.control.upper[:] = 0, upper
    guess = problem.guess.phase[0]
    guess.time, guess.state, guess.control, guess.integral = times, states, np.outer(u, times**0), [cost]
    scales = problem.scale.phase[0]
    scales.state, scales.dynamics, scales.time, scales.integral = scale, scale, HORIZON, [cost]
    problem.scale.objective = cost / 100
    problem.spectral_method = "lg"
    problem.mesh.phase[0].collocation_points = ELEMENTS * (3,)
    problem.mesh.phase[0].fraction = ELEMENTS * (1 / ELEMENTS,)
    problem.derivatives.method, problem.derivatives.order = "auto", "second"
    problem.ipopt_options.print_level, problem.ipopt_options.sb, problem.ipopt_options.tol = 0, "yes", 1e-8
    return float(problem.solve().objective)


print(json.dumps({name: solve(upper) for name, upper in POLICIES.items()}))
