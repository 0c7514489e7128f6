"""Which of an author's optimality conditions are wrong, what they should be, and what the mistakes cost."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from ocp.auditing.derivation import Derivation, derive
from ocp.auditing.typesetting import conditions_in_latex
from ocp.errors import InputError
from ocp.formulas.expression import ZERO, names
from ocp.formulas.printing import text
from ocp.model.conditions import stated_conditions, zero_costates
from ocp.model.files import load
from ocp.model.model import Model
from ocp.model.parts import costate
from ocp.parallel import deadline
from ocp.result import Result

if TYPE_CHECKING:
    from ocp.solving.solution import Solution

TABLES = ("pontryagin", "printed")


@dataclass(frozen=True)
class AuditedFormula:
    """`expected` is the right formula, and `difference` the `stated` one minus it, as a model file would have them."""

    table: str
    kind: str
    name: str
    correct: bool
    stated: str
    expected: str | None
    difference: str | None = None


@dataclass(frozen=True, eq=False)
class MisprintCost:
    """The optimum, and what the sweep on the printed formulas arrives at. Either may have failed."""

    optimum: Solution
    printed: Solution

    @property
    def excess(self) -> float | None:
        """The extra cost as a share of the optimum."""
        if not self.optimum.cost or self.printed.cost is None:
            return None
        return (self.printed.cost - self.optimum.cost) / abs(self.optimum.cost)

    def to_dict(self) -> dict[str, Any]:
        return {
            "policy": self.optimum.policy,
            "optimum": self.optimum.cost,
            "verdict": self.optimum.verdict,
            "converged": self.printed.verdict != "failed",
            "cost": self.printed.cost,
            "excess": self.excess,
            "notes": list(self.printed.notes),
        }


@dataclass(frozen=True, eq=False, repr=False)
class Audit(Result):
    """`derived` holds the Hamiltonian, adjoint equations, end conditions and control laws; `latex` typesets them."""

    model: Model
    derived: Derivation
    formulas: tuple[AuditedFormula, ...]
    misprint_cost: MisprintCost | None
    notes: tuple[str, ...]

    @property
    def passed(self) -> bool:
        """Whether every formula under `[pontryagin]` is right. Those under `[printed]` are only a record."""
        return all(formula.correct for formula in self.formulas if formula.table == "pontryagin")

    @property
    def latex(self) -> str:
        return conditions_in_latex(self.model, self.derived)

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.model.name,
            "passed": self.passed,
            "formulas": [asdict(formula) for formula in self.formulas],
            "derived": asdict(self.derived),
            "latex": self.latex,
            "misprint_cost": self.misprint_cost and self.misprint_cost.to_dict(),
            "notes": list(self.notes),
        }

    def _brief(self) -> tuple[Sequence[str], Sequence[Mapping[str, object]]]:
        wrong = sum(not formula.correct for formula in self.formulas)
        rows = [
            {"table": f.table, "kind": f.kind, "name": f.name, "correct": f.correct, "stated - right": f.difference}
            for f in self.formulas
        ]
        return [f"{self.model.name}: {wrong} of {len(rows)} stated formulas are wrong", *self.notes], rows


def audit(
    model: Model | str | os.PathLike[str],
    *,
    policy: str = "all",
    sweep: bool = True,
    time_limit: float = deadline.SECONDS,
) -> Audit:
    """Derive Pontryagin's conditions, and check each formula under `[pontryagin]` and `[printed]` against them.

    Args:
        model: A Model, the name of a bundled one, or the path of a model file.
        policy: The policy on which to measure what a misprint costs.
        sweep: Whether to measure that, by solving on the printed formulas.
        time_limit: Seconds for each piece of algebra. It bears only on how the formulas look, never on the check.
    """
    model = load(model)
    model.policy(policy)
    deadline.check_limit(time_limit)
    stated = [(table, condition) for table in TABLES for condition in stated_conditions(model, table)]
    readings = list(dict.fromkeys(condition.current_value for _, condition in stated)) or [False]
    derived = {reading: derive(model, reading, time_limit) for reading in readings}
    expected = [
        derived[c.current_value].adjoints[c.name]
        if c.kind == "adjoint"
        else derived[c.current_value].controls[c.name].formula
        for _, c in stated
    ]
    idle = {costate(name) for name in zero_costates(model)}
    pairs = {
        index: (text(c.formula.written), right, sorted(idle - names(c.formula.expr)))
        for index, ((_, c), right) in enumerate(zip(stated, expected, strict=True))
        if right
        and not c.correct
        and (c.kind == "adjoint" or derived[c.current_value].controls[c.name].kind == "explicit")
    }
    gaps = {index: f"({pair[0]}) - ({pair[1]})" for index, pair in pairs.items()}
    gaps |= dict(
        deadline.yielded_within(time_limit if pairs else 0, "ocp.auditing.tidying", "differences", model, pairs)
    )
    formulas = tuple(
        AuditedFormula(table, c.kind, c.name, c.correct, c.formula.text, expected[index], gaps.get(index))
        for index, (table, c) in enumerate(stated)
    )
    misprinted = any(formula.table == "printed" and not formula.correct for formula in formulas)
    main, cost = derived[readings[0]], None
    notes = _notes(model, main)
    if sweep and misprinted and model.policy(policy).optimised:
        try:
            cost = _misprint_cost(model, policy)
        except InputError as error:
            notes.append(f"What the misprints cost is not known. {error}")
    return Audit(model, main, formulas, cost, tuple(notes))


def _misprint_cost(model: Model, policy: str) -> MisprintCost:
    from ocp.solving.solve import attempt
    from ocp.solving.sweeping import sweep_on_printed

    return MisprintCost(attempt(model, policy), sweep_on_printed(model, policy))


def _notes(model: Model, derived: Derivation) -> list[str]:
    notes = []
    if idle := [costate(name) for name in model.states if name in zero_costates(model)]:
        notes.append(f"Zero for all time, so that a formula may leave it out: {', '.join(idle)}.")
    if model.cost.discount.expr is not ZERO:
        notes.append(
            f"Costs are discounted, and the costates are in {'current' if derived.current_value else 'present'} value."
        )
    extras = {
        "always": "adds mu(t)*g to H, and the costates may jump where it starts or stops binding",
        "total": "adds nu times its left side to H, with a constant nu",
        "final": "adds nu*dg/dx to each costate's end condition",
    }
    for c in model.constraints.values():
        notes.append(f"Not shown: the constraint {c.name}, with g = left side - right side, {extras[c.kind]}.")
    if model.cost.peak.expr is not ZERO:
        notes.append(
            "Not shown: the peak cost adds mu(t) times its formula to H, where mu has total 1 and lives at the peak."
        )
    if held := [control.name for control in model.controls.values() if control.hold]:
        notes.append(f"For the held {', '.join(held)}, it is the integral of dH/du over each period that must vanish.")
    if not derived.simplified:
        notes.append("Some derived formulas are not simplified, since algebra did not get through them in its time.")
    return notes
