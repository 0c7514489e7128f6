"""The two routes to IPOPT: cyipopt, and the build inside CasADi's wheel."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import casadi
import numpy as np

from ocp.collocation.nlp.derivatives import Functions
from ocp.errors import InputError
from ocp.formulas.numeric import Array

ROUTES = ("cyipopt", "bundled")
QUIET = {"print_level": 0, "sb": "yes", "option_file_name": ""}
# A step too small to take is IPOPT at the limit of precision, as it is on a sharply rounded kink.
CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")
_STATUS = {
    0: "Solve_Succeeded", 1: "Solved_To_Acceptable_Level", 2: "Infeasible_Problem_Detected",
    3: "Search_Direction_Becomes_Too_Small", 4: "Diverging_Iterates", 5: "User_Requested_Stop",
    6: "Feasible_Point_Found", -1: "Maximum_Iterations_Exceeded", -2: "Restoration_Failed",
    -3: "Error_In_Step_Computation", -4: "Maximum_CpuTime_Exceeded", -5: "Maximum_WallTime_Exceeded",
    -10: "Not_Enough_Degrees_Of_Freedom", -11: "Invalid_Problem_Definition", -12: "Invalid_Option",
    -13: "Invalid_Number_Detected", -100: "Unrecoverable_Exception", -101: "NonIpopt_Exception_Thrown",
    -102: "Insufficient_Memory", -199: "Internal_Error",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Point:
    """Multipliers are those of f + rows.g + bounds.x, so an upper limit that binds has a positive one."""

    x: Array
    rows: Array
    bounds: Array


@dataclass(frozen=True, eq=False)
class Numbers:
    """The values of a problem's constants, and the limits on its variables and rows."""

    p: Array
    lbx: Array
    ubx: Array
    lbg: Array
    ubg: Array


@dataclass(frozen=True, eq=False)
class Outcome:
    status: str
    iterations: int
    point: Point

    @property
    def converged(self) -> bool:
        return self.status in CONVERGED


@cache
def _cyipopt() -> Any:
    try:
        import cyipopt
    except ImportError:
        return None
    return cyipopt


def route(choice: str | None) -> str:
    if choice is not None and choice not in ROUTES:
        raise InputError(f"ipopt must be cyipopt or bundled, not '{choice}'.")
    if choice == "cyipopt" and not _cyipopt():
        raise InputError("cyipopt cannot be imported. Install the extra `cyipopt`, or use the bundled IPOPT.")
    return choice or ("cyipopt" if _cyipopt() else "bundled")


class Ipopt:
    """IPOPT set up for one problem's functions."""

    def __init__(self, functions: Functions) -> None:
        self.functions = functions
        self._solvers: dict[tuple[Any, ...], Any] = {}

    def solve(self, numbers: Numbers, start: Point, options: Mapping[str, Any], choice: str | None) -> Outcome:
        run = self._through_cyipopt if route(choice) == "cyipopt" else self._bundled
        if (numbers.lbx > numbers.ubx).any() or (numbers.lbg > numbers.ubg).any():
            return Outcome("Infeasible_Problem_Detected", 0, start)
        try:
            return run(numbers, start, {**QUIET, **options})
        except (RuntimeError, TypeError) as error:
            # CasADi's messages are a trace of its source files, which ends with the reason.
            reason = re.sub(r".*\.[ch]pp:\d+: ", "", str(error).strip().splitlines()[-1])
            raise InputError(f"IPOPT refused the problem or one of its options: {reason}") from None

    def _bundled(self, numbers: Numbers, start: Point, options: dict[str, Any]) -> Outcome:
        functions, key = self.functions, tuple(options.items())
        if key not in self._solvers:
            settings = {name: getattr(functions, name) for name in ("grad_f", "jac_g", "hess_lag")}
            settings |= {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True, "calc_lam_p": False}
            self._solvers[key] = casadi.nlpsol("ipopt", "ipopt", functions.nlp, {**settings, "ipopt": options})
        solver = self._solvers[key]
        found = solver(x0=start.x, lam_g0=start.rows, lam_x0=start.bounds, **vars(numbers))
        stats = solver.stats()
        if stats["return_status"] == "NonIpopt_Exception_Thrown":
            # This is how CasADi reports Ctrl-C.
            raise KeyboardInterrupt
        point = Point(*(found[name].full().ravel() for name in ("x", "lam_g", "lam_x")))
        return Outcome(stats["return_status"], stats["iter_count"], point)

    def _through_cyipopt(self, numbers: Numbers, start: Point, options: dict[str, Any]) -> Outcome:
        cyipopt, functions = _cyipopt(), self.functions
        iterations = [0]

        def callback(function: Any, output: int) -> Any:
            buffer, run = function.buffer()
            results = [np.empty(function.nnz_out(index)) for index in range(function.n_out())]
            for index, result in enumerate(results):
                buffer.set_res(index, result.data)

            def call(x: Array, multipliers: Array | None = None, sigma: float = 0.0) -> Array:
                inputs = [x, numbers.p] if multipliers is None else [x, numbers.p, np.array([sigma]), multipliers]
                for index, array in enumerate(inputs):
                    buffer.set_arg(index, array.data)
                run()
                if not np.isfinite(results[output]).all():
                    raise cyipopt.CyIpoptEvaluationError
                return results[output].copy()

            return call

        def intermediate(_mode: int, iteration: int, *_: float) -> bool:
            iterations[0] = iteration
            return True

        objective = callback(functions.f, 0)
        jacobian = np.array(functions.jac_g.sparsity_out(1).get_triplet(), dtype=int)
        upper = np.array(functions.hess_lag.sparsity_out(0).get_triplet(), dtype=int)
        callbacks = SimpleNamespace(
            objective=lambda x: objective(x)[0],
            gradient=callback(functions.grad_f, 1),
            constraints=callback(functions.g, 0),
            jacobian=callback(functions.jac_g, 1),
            jacobianstructure=lambda: tuple(jacobian),
            hessian=callback(functions.hess_lag, 0),
            hessianstructure=lambda: tuple(upper[::-1]),
            intermediate=intermediate,
        )
        limits = (numbers.lbx, numbers.ubx, numbers.lbg, numbers.ubg)
        problem = cyipopt.Problem(len(start.x), len(start.rows), callbacks, *limits)
        for name, value in options.items():
            problem.add_option(name, value)
        x, info = problem.solve(start.x, list(start.rows), list((-start.bounds).clip(0)), list(start.bounds.clip(0)))
        point = Point(x, info["mult_g"], info["mult_x_U"] - info["mult_x_L"])
        return Outcome(_STATUS.get(info["status"], f"Error_{info['status']}"), iterations[0], point)


def version(choice: str | None) -> tuple[int, ...]:
    if route(choice) == "cyipopt":
        return tuple(_cyipopt().IPOPT_VERSION)
    headers = Path(casadi.__file__).parent.glob("include/*/IpoptConfig.h")
    found = re.search(r'IPOPT_VERSION "([\d.]+)"', "".join(header.read_text() for header in headers))
    return tuple(map(int, found[1].split("."))) if found else (3,)
