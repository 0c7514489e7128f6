"""Policies side by side: total cost, and cost-effectiveness."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ocp.formulas.expression import ZERO
from ocp.model.model import Model
from ocp.result import Result
from ocp.solving.solution import Solution
from ocp.studies.comparison.effectiveness import (
    PARTS_AGREEMENT,
    Standing,
    best_buys,
    levelled,
    merged,
    net_benefit,
    standings,
    ties,
)
from ocp.studies.uncertainty.choice import Choice, Gains, choice_among

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Assessment:
    """One policy against the baseline and against the others. What cannot be known is None.

    A policy that failed or breaks a constraint has no `rank` and no `status`. Policies whose costs tie share a rank.
    """

    rank: int | None = None
    tied_with: tuple[str, ...] = ()
    saving: float | None = None
    averted: float | None = None
    acer: float | None = None
    net_benefit: float | None = None
    status: str | None = None
    icer: float | None = None
    comparator: str | None = None
    beaten_by: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """`solutions` is by policy, cheapest first; those that break a constraint come next, and failed ones last.

    `effect` names the outcome to avert. `shapley` is each control's share of the saving, under `all_combinations`.
    `against` is the baseline for savings, amounts averted and ICERs.
    """

    model: Model
    solutions: Mapping[str, Solution]
    effect: str | None = None
    willingness_to_pay: float | None = None
    shapley: Mapping[str, float] | None = None
    notes: tuple[str, ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    against: str = "none"

    @property
    def cheapest(self) -> str | None:
        """The policy of the lowest total cost among those that keep every constraint."""
        return next((name for name, solution in self.solutions.items() if solution.feasible), None)

    @property
    def frontier(self) -> list[str]:
        """The policies that are the best buy at some willingness to pay, by rising net cost."""
        spending, _ = self._plane
        on = [name for name in spending if self.assessments[name].status == "frontier"]
        return sorted(on, key=levelled(spending).__getitem__)

    @property
    def most_cost_effective(self) -> str | None:
        """The policy of the highest net benefit. It is None unless a willingness to pay was given."""
        return next(iter(self.best_buys), None)

    @cached_property
    def assessments(self) -> dict[str, Assessment]:
        levels = levelled({name: s.cost for name, s in self.solutions.items() if s.feasible and s.cost is not None})
        groups: dict[float, list[str]] = {}
        for name, level in levels.items():
            groups.setdefault(level, []).append(name)
        places = {name: place for place, name in enumerate(levels, 1)}
        standing = self._standings()
        found = {}
        for name, solution in self.solutions.items():
            group = groups[levels[name]] if name in levels else []
            found[name] = Assessment(
                rank=places[group[0]] if group else None,
                tied_with=tuple(other for other in group if other != name),
                **self._against_baseline(solution),
                **(asdict(standing[name]) if name in standing else {}),
            )
        return found

    @property
    def table(self) -> pd.DataFrame:
        """One row for each policy, as in policies.csv."""
        import pandas as pd

        return pd.DataFrame(self.records())

    def to_dict(self) -> dict[str, Any]:
        def plain(assessment: Assessment) -> dict[str, Any]:
            return {key: list(entry) if isinstance(entry, tuple) else entry for key, entry in vars(assessment).items()}

        choice = self.uncertainty
        return {
            "model": self.model.name,
            "cheapest": self.cheapest,
            "against": self.against,
            "effect": self.effect,
            "frontier": self.frontier,
            "willingness_to_pay": self.willingness_to_pay,
            "most_cost_effective": self.most_cost_effective,
            "shapley": None if self.shapley is None else dict(self.shapley),
            "assumed": assumed_values(self.model),
            "notes": self.all_notes,
            "uncertainty": choice and choice.to_dict(),
            "acceptability": [asdict(point) for point in choice.acceptability] if choice else [],
            "policies": [
                self._with_gains(s.to_dict()) | plain(self.assessments[s.policy]) for s in self.solutions.values()
            ],
        }

    def _with_gains(self, policy: dict[str, Any]) -> dict[str, Any]:
        if self.uncertainty and policy["uncertainty"]:
            policy["uncertainty"] |= asdict(self.uncertainty.gains.get(policy["policy"], Gains()))
        return policy

    @cached_property
    def uncertainty(self) -> Choice | None:
        """The policies against each other in each draw. None unless there were draws."""
        ratios = [row.icer for row in self.assessments.values() if row.icer is not None]
        has_money = not (self.model.cost.spending.expr is ZERO and self.model.cost.care.expr is ZERO)
        open_to_choice = list(self._choices[0]) if has_money else []
        return choice_among(self.solutions, self.against, self.effect, open_to_choice, self.willingness_to_pay, ratios)

    def harm_of(self, solution: Solution) -> float | None:
        if self.effect is not None and self.effect in self.model.outcomes:
            return solution.outcomes.get(self.effect)
        return solution.burden if self.effect else None

    @cached_property
    def _choices(self) -> tuple[dict[str, float], dict[str, float]]:
        """The net cost and harm of the policies that can be chosen. Of two that tie, the simpler comes first."""
        spent, harm = {}, {}
        for name in sorted(self.solutions, key=lambda n: (n != self.against, len(self.model.policy(n).optimised))):
            solution = self.solutions[name]
            if solution.feasible and (left := self.harm_of(solution)) is not None:
                spent[name], harm[name] = net_cost(solution), left
        optima = {name: s.cost or 0.0 for name, s in self.solutions.items() if s.feasible and s.verdict != "simulated"}
        return merged(spent, harm, optima)

    @property
    def _plane(self) -> tuple[dict[str, float], dict[str, float]]:
        """Another baseline takes the place of `none`."""
        spent, harm = ({k: v for k, v in part.items() if k != "none" or k == self.against} for part in self._choices)
        return spent, harm

    def _standings(self) -> dict[str, Standing]:
        """A baseline that breaks a constraint cannot be chosen, but the first step from it still has its ratio."""
        found = standings(*self._plane)
        for name, standing in found.items() if not self.solutions[self.against].feasible else ():
            ratio = self._against_baseline(self.solutions[name]).get("acer")
            if standing.status == "frontier" and standing.comparator is None and ratio is not None:
                found[name] = replace(standing, icer=ratio, comparator=self.against)
        return found

    @property
    def frontier_steps(self) -> dict[str, list[str]]:
        """The simplest policy at each place on the frontier, with all that share the place."""
        places: dict[str | None, list[str]] = {}
        for name in self.frontier:
            places.setdefault(self.assessments[name].comparator, []).append(name)
        return {names[0]: names for names in places.values()}

    @property
    def all_notes(self) -> list[str]:
        harm = {name: self.harm_of(solution) or 0.0 for name, solution in self.solutions.items()}
        steps = [(name, self.assessments[name].comparator) for name in self.frontier_steps]
        doubts = [
            f"The ICER of {name} is rough: it differs from {other} in {self.effect} by less than 0.3 %."
            for name, other in steps
            if other is not None
            and math.isclose(harm[name], harm[other], rel_tol=PARTS_AGREEMENT)
            and {self.solutions[name].verdict, self.solutions[other].verdict} != {"simulated"}
        ]
        return [*self.notes, *doubts]

    @property
    def best_buys(self) -> list[str]:
        return [] if self.willingness_to_pay is None else best_buys(*self._choices, self.willingness_to_pay)

    def _against_baseline(self, solution: Solution) -> dict[str, Any]:
        baseline = self.solutions[self.against]
        if baseline.cost is None or solution.cost is None:
            return {}
        found: dict[str, Any] = {"saving": baseline.cost - solution.cost}
        before, after = self.harm_of(baseline), self.harm_of(solution)
        if before is not None and after is not None:
            extra, found["averted"] = net_cost(solution) - net_cost(baseline), before - after
            if before > after and not ties(before, after):
                found["acer"] = extra / (before - after)
            if self.willingness_to_pay is not None:
                found["net_benefit"] = net_benefit(self.willingness_to_pay, before - after, extra)
        return found

    def records(self) -> list[dict[str, Any]]:
        records = []
        for name, solution in self.solutions.items():
            record = totals(solution.within_horizon(), self.model, also_taken=[*vars(Assessment())])
            for key, entry in vars(self.assessments[name]).items():
                record[key] = ", ".join(entry) if isinstance(entry, tuple) else entry
            records.append(record | {"notes": " ".join(solution.notes)})
        return records

    def _brief(self) -> tuple[Sequence[str], Sequence[Mapping[str, object]]]:
        best = self.cheapest
        sentences = [f"{self.model.name}: no policy has an answer that keeps every constraint."]
        if best is not None:
            tied = " and ".join([best, *self.assessments[best].tied_with])
            sentences = [f"{self.model.name}: the lowest total cost is that of {tied}."]
            after = self.solutions[best].aftermath
            sentences += after.warnings if after and best != "none" else []
        if self.best_buys:
            price = f"{self.willingness_to_pay:g} per unit of {self.effect} averted"
            sentences.append(f"At {price}, the most cost-effective is {' and '.join(self.best_buys)}.")
        if assumed := assumed_values(self.model):
            sentences.append(f"Assumed values: {', '.join(assumed)}.")
        rows = []
        for name, solution in self.solutions.items():
            row = self.assessments[name]
            status = row.status if solution.feasible or solution.cost is None else "breaks a constraint"
            status = f"cannot keep {', '.join(solution.unreachable)}" if solution.unreachable else status
            shown = {key: getattr(solution, key) for key in ("policy", "verdict", "cost", "burden", "spending")}
            rows.append(shown | {"averted": row.averted, "icer": row.icer, "status": status})
            rows[-1] |= {"chance cheapest": solution.uncertainty.cheapest} if solution.uncertainty else {}
        sentences += [f"Totals are means over {self.uncertainty.draws:,} draws."] if self.uncertainty else []
        return [*sentences, *self.all_notes], rows


def net_cost(solution: Solution) -> float:
    """The money side of cost-effectiveness: what is spent, and what care for the disease then costs."""
    return (solution.spending or 0.0) + (solution.care or 0.0)


def assumed_values(model: Model) -> dict[str, str]:
    """Why each value that no source gives was assumed."""
    entries: dict[str, Any] = {**model.parameters, **model.states, "horizon": model.horizon}
    return {name: entry.assumed for name, entry in entries.items() if entry.assumed}


def totals(solution: Mapping[str, Any], model: Model, also_taken: Sequence[str] = ()) -> dict[str, Any]:
    """A solution's `to_dict` as one flat row, with the same columns whether or not it failed."""
    keys = ("policy", "verdict", "feasible", "cost", "burden", "spending", "final", "peak", "horizon")
    row = {key: solution[key] for key in (*keys, *["care"] * (model.cost.care.expr is not ZERO))}
    taken = {*row, *also_taken, "notes"}

    def put(key: str, value: Any) -> None:
        while key in taken:
            key += "_"
        taken.add(key)
        row[key] = value

    for name in model.outcomes:
        put(name, solution["outcomes"].get(name))
    for name in model.constraints:
        for part in ("value", "shadow_price"):
            put(f"{name}_{part}", solution["constraints"].get(name, {}).get(part))
    return row
