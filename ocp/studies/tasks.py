"""What comparisons and scans share: the policies to solve, the solver's options, and a solve that cannot raise."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import asdict

from ocp.errors import InputError
from ocp.model.model import Model
from ocp.solving import solve as solving
from ocp.solving.options import Options
from ocp.solving.solution import Solution
from ocp.studies.planning.circumstances import PLAIN, Circumstances

_log = logging.getLogger("ocp")


def policy_names(model: Model, policies: str | Sequence[str] | None) -> list[str]:
    """`none`, then the policies asked for: by default the file's, or `all` if it has none."""
    if policies is None:
        policies = [name for name in model.policies if name != "none"] or (["all"] if model.controls else ["none"])
    names = [policies] if isinstance(policies, str) else list(policies)
    if not names:
        raise InputError("The list of policies is empty.")
    for name in names:
        model.policy(name)
    return list(dict.fromkeys(["none", *names]))


def guarded_solve(
    model: Model, policy: str, options: Options, start: Solution | None = None, given: Circumstances = PLAIN
) -> Solution | InputError:
    """The solution, failed or not, or the reason why this policy cannot be posed. One policy must not end a study."""
    try:
        if given.are_plain:
            return solving.attempt(model, policy, start=start, **asdict(options))
        from ocp.studies.planning.plan import planned

        return planned(model, policy, options, given, start)
    except InputError as error:
        return error
    except Exception as error:
        _log.debug("Policy %s raised", policy, exc_info=True)
        return failure(model, policy, f"The solve ended with {type(error).__name__}: {error}")


def failure(model: Model, policy: str, reason: str) -> Solution:
    return Solution(model, policy, "failed", notes=(reason,))
