"""The Pyomo solver `ocp.ipopt`. Importing this registers it, and loads neither CasADi nor SciPy."""

from __future__ import annotations

import logging
import os
import tempfile
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import Bunch
from pyomo.opt import Solution, SolutionStatus, SolverFactory, SolverResults, TerminationCondition

from ocp.errors import InputError

if TYPE_CHECKING:
    from ocp.collocation.nlp.ipopt import Outcome
    from ocp.collocation.nlp.program import Program

_log = logging.getLogger("ocp")

# Any other status of IPOPT is an error.
_TERMINATION = {
    "Solve_Succeeded": TerminationCondition.optimal,
    "Solved_To_Acceptable_Level": TerminationCondition.optimal,
    "Feasible_Point_Found": TerminationCondition.feasible,
    "Search_Direction_Becomes_Too_Small": TerminationCondition.minStepLength,
    "Infeasible_Problem_Detected": TerminationCondition.infeasible,
    "Diverging_Iterates": TerminationCondition.unbounded,
    "User_Requested_Stop": TerminationCondition.userInterrupt,
    "Maximum_Iterations_Exceeded": TerminationCondition.maxIterations,
    "Maximum_CpuTime_Exceeded": TerminationCondition.maxTimeLimit,
    "Maximum_WallTime_Exceeded": TerminationCondition.maxTimeLimit,
    "Restoration_Failed": TerminationCondition.solverFailure,
    "Error_In_Step_Computation": TerminationCondition.solverFailure,
    "Not_Enough_Degrees_Of_Freedom": TerminationCondition.invalidProblem,
    "Invalid_Problem_Definition": TerminationCondition.invalidProblem,
    "Invalid_Number_Detected": TerminationCondition.invalidProblem,
    "Insufficient_Memory": TerminationCondition.resourceInterrupt,
    "Internal_Error": TerminationCondition.internalSolverError,
}
_USUAL_PRINT_LEVEL = 5


@SolverFactory.register("ocp.ipopt", doc="IPOPT through cyipopt or CasADi, with exact derivatives")
class PyomoIpopt:
    """`options` are IPOPT's own. `ipopt` chooses the route, `cyipopt` or `bundled`."""

    def __init__(self, options: Mapping[str, Any] | None = None, ipopt: str | None = None) -> None:
        self.options = Bunch(**(options or {}))
        self.ipopt = ipopt

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        from ocp.collocation.nlp.ipopt import version

        return version(self.ipopt)

    def __enter__(self) -> PyomoIpopt:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def solve(
        self,
        model: Any,
        tee: bool = False,
        options: Mapping[str, Any] | None = None,
        *,
        load_solutions: bool = True,
        timelimit: float | None = None,
        logfile: str | os.PathLike[str] | None = None,
        keepfiles: bool = False,
        symbolic_solver_labels: bool = False,
    ) -> Any:
        """The arguments mean what they do for any Pyomo solver.

        IPOPT's log is the only file, so `keepfiles` keeps that, and `symbolic_solver_labels` has nothing to label.
        """
        from ocp.collocation.nlp.program import Program

        started, program = time.monotonic(), Program(model)
        for variable in program.leaves.variables:
            if not variable.fixed and not variable.is_continuous():
                raise InputError(f"IPOPT takes only continuous variables, and {variable.name} is not one.")
        settings: dict[str, Any] = {"print_level": _USUAL_PRINT_LEVEL if tee else 0}
        if keepfiles and logfile is None:
            logfile = os.path.join(tempfile.mkdtemp(prefix="ocp-"), "ipopt.log")
            _log.warning("IPOPT's log is kept in %s.", logfile)
        if logfile is not None:
            settings |= {"output_file": os.fspath(logfile), "file_print_level": _USUAL_PRINT_LEVEL}
        if timelimit is not None:
            settings["max_cpu_time"] = float(timelimit)

        variables = [*program.leaves.variables, *(variable for variable, *_ in program.defined)]
        before = [variable.value for variable in variables]
        duals = dict(_suffix(model, "dual") or {})
        outcome = program.solve({**settings, **self.options, **(options or {})}, self.ipopt, duals)
        program.fill_derivatives()
        multipliers = _multipliers(program, outcome, duals)
        results = _results(program, outcome, variables, multipliers)
        results.solver.time = time.monotonic() - started
        if load_solutions:
            for name, pairs in multipliers.items():
                if (suffix := _suffix(model, name)) is not None:
                    suffix.update(pairs)
        else:
            for variable, level in zip(variables, before, strict=True):
                variable.set_value(level, skip_validation=True)
        return results


def _suffix(model: Any, name: str) -> Any:
    from pyomo.core import Suffix

    return found if isinstance(found := model.component(name), Suffix) else None


def _multipliers(program: Program, outcome: Outcome, duals: Mapping[Any, float]) -> dict[str, list[tuple[Any, float]]]:
    """By the name of Pyomo's suffix. Each is the objective's slope in a right side or a bound."""
    pushes = list(zip(program.leaves.variables, outcome.point.bounds.tolist(), strict=True))
    return {
        "dual": [(constraint, duals[constraint]) for constraint in program.constraints],
        "ipopt_zL_out": [(v, -program.sense * min(push, 0.0)) for v, push in pushes if v.has_lb() and not v.fixed],
        "ipopt_zU_out": [(v, -program.sense * max(push, 0.0)) for v, push in pushes if v.has_ub() and not v.fixed],
    }


def _results(program: Program, outcome: Outcome, variables: list[Any], multipliers: Mapping[str, list[Any]]) -> Any:
    results, solution = SolverResults(), Solution()
    condition = _TERMINATION.get(outcome.status, TerminationCondition.error)
    results.solver.name, results.solver.message = "ocp.ipopt", outcome.status
    results.solver.termination_condition, results.solver.iterations = condition, outcome.iterations
    results.solver.status = "ok" if outcome.converged else "warning"
    results.problem.number_of_variables = len(program.leaves.variables)
    results.problem.number_of_constraints = len(program.constraints)

    solution.status = SolutionStatus.optimal if condition == TerminationCondition.optimal else SolutionStatus.other
    # Pyomo then finds each entry by its name.
    solution._cuid = False
    solution.objective[program.objective_name] = {"Value": program.sense * program.objective}
    solution.variable.update({v.name: {"Value": v.value} for v in variables if not v.fixed})
    solution.constraint.update({constraint.name: {"Dual": dual} for constraint, dual in multipliers["dual"]})
    for name in ("ipopt_zL_out", "ipopt_zU_out"):
        for variable, multiplier in multipliers[name]:
            solution.variable[variable.name][name] = multiplier
    results.solution.insert(solution)
    return results
