"""Each unknown, and each parameter that is a formula in them, with its interval and a verdict."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from ocp.formulas import printing
from ocp.formulas.expression import Expr
from ocp.formulas.numeric import Array
from ocp.studies.fitting.intervals.combinations import Ridge
from ocp.studies.fitting.intervals.profile import Cause, Profile, Profiler
from ocp.studies.fitting.intervals.targets import FormulaTarget, UnknownTarget, formula_values
from ocp.studies.fitting.likelihood.unknowns import Unknowns

DETERMINED, BOUND, COMBINATION, UNDETERMINED = "determined", "bound", "combination", "undetermined"
# So many proposals of each size get a profile.
TRIES = 2
# A formula that only a bound determines is named if its interval is at most this share of what one part would give it.
NARROWER = 0.25
# A formula in one unknown is evaluated at this many values across that unknown's interval.
GRID = 401


@dataclass(frozen=True, eq=False)
class Estimate:
    """A maximum-likelihood `value` with its 95 % profile interval.

    `verdict` is `determined`, `bound`, `combination` or `undetermined`, and `reason` explains any but the first.
    `open_ends` has `low`, `high` or both where something other than the data ends the interval. `combination` is the
    formula that the data do determine. `profile` has the values tried, and the drop in log-likelihood at each.
    """

    value: float
    low: float
    high: float
    verdict: str
    reason: str = ""
    open_ends: tuple[str, ...] = ()
    combination: str | None = None
    has_gap: bool = False
    profile: tuple[Array, Array] = field(default=(np.empty(0), np.empty(0)), repr=False)

    @property
    def identifiable(self) -> bool:
        return self.verdict == DETERMINED


class Intervals:
    """`estimates` has the unknowns and then the `formulas`. `combinations` has those that were found here, by text."""

    def __init__(
        self, profiler: Profiler, unknowns: Unknowns, own: list[Profile], formulas: Mapping[str, Expr]
    ) -> None:
        self._profiler, self._unknowns, self._formulas = profiler, unknowns, formulas
        several = dict.fromkeys(expr for expr in formulas.values() if unknowns.used_by([expr]).sum() > 1)
        walked = {expr: self._walked(expr) for expr in several}
        self._own = [profiler.widened(profile) for profile in own]
        self._of_formula = {expr: profiler.widened(profile) for expr, profile in walked.items()}
        self._named: set[Expr] = set()
        self.combinations: dict[str, Estimate] = {}
        self.estimates = {name: self._of_unknown(index) for index, name in enumerate(unknowns.names)}
        self.estimates |= {name: self._of_parameter(expr) for name, expr in formulas.items()}

    def _walked(self, expr: Expr) -> Profile:
        return self._profiler.profile(FormulaTarget(self._unknowns, expr, self._profiler.best))

    def _estimate(self, profile: Profile) -> Estimate:
        """With the verdict that the profile gives by itself."""
        target, stops = profile.target, sorted(profile.stops, key=lambda stop: stop.position)
        value, low, high = (target.value_at(at.position) for at in (profile.stops[0], profile.low, profile.high))
        ends = {"low": profile.low, "high": profile.high}
        open_ends = tuple(side for side, end in ends.items() if end.cause is not Cause.DATA)
        curve = np.array([target.value_at(stop.position) for stop in stops]), np.array([stop.drop for stop in stops])
        verdict, reason = self._verdict(profile)
        return Estimate(value, low, high, verdict, reason, open_ends, None, profile.has_gap, curve)

    def _verdict(self, profile: Profile) -> tuple[str, str]:
        low, high = profile.low, profile.high
        if profile.is_determined:
            return DETERMINED, ""
        if Cause.FAILURE in (low.cause, high.cause):
            side = "lower" if low.cause is Cause.FAILURE else "higher"
            return UNDETERMINED, f"its profile could not be followed to {side} values, which may fit as well"
        if low.cause is high.cause is Cause.OWN_BOUND:
            return UNDETERMINED, "the data allow every value within the bounds"
        if isinstance(profile.target, UnknownTarget) and Cause.OWN_BOUND in (low.cause, high.cause):
            end, side = (low, "lower") if low.cause is Cause.OWN_BOUND else (high, "upper")
            what = "the estimate is on" if end.position == profile.stops[0].position else "the interval reaches"
            return BOUND, f"{what} its {side} bound, {profile.target.value_at(end.position):g}"
        blockers = " or ".join(self._unknowns.symbols[i] for i in dict.fromkeys((*low.blockers, *high.blockers)))
        return BOUND, f"its interval ends only because {blockers} meets a bound"

    def _of_unknown(self, index: int) -> Estimate:
        estimate = self._estimate(self._own[index])
        loose = np.array([not profile.is_determined for profile in self._own])
        if estimate.identifiable or loose.sum() < 2:
            return estimate
        ridge = Ridge(self._unknowns, index, self._own[index], loose)
        if found := self._combination(ridge) or self._near_combination(ridge, index):
            text, name = printing.text(found), next((n for n, expr in self._formulas.items() if expr is found), None)
            self._named.add(found)
            if name is None:
                self.combinations[text] = self._estimate(self._of_formula[found])
            reason = f"the data determine only {text}" + (f", which is {name}" if name else "")
            if not self._of_formula[found].is_determined:
                reason += ", and that only within the bounds"
            return replace(estimate, verdict=COMBINATION, reason=reason, combination=text)
        if ridge.trades_off and ridge.partners:
            partners = " and ".join(self._unknowns.symbols[i] for i in ridge.partners)
            reason = f"the data determine it only together with {partners}, in no simple formula"
            return replace(estimate, verdict=COMBINATION, reason=reason)
        return estimate

    def _combination(self, ridge: Ridge) -> Expr | None:
        """The model's own formulas come first, and those that were found for another unknown."""
        known = [expr for expr, profile in self._of_formula.items() if profile.is_determined]
        if fitting := ridge.cancelling(known):
            return min(fitting, key=printing.size)
        for proposals in ridge.proposals():
            for expr in [expr for expr in ridge.cancelling(proposals) if expr not in self._of_formula][:TRIES]:
                self._of_formula[expr] = self._profiler.widened(self._walked(expr))
                if self._of_formula[expr].is_determined:
                    return expr
        return None

    def _near_combination(self, ridge: Ridge, index: int) -> Expr | None:
        """A formula that is known far better than this unknown, though a bound ends its interval too.

        Early in an outbreak that is beta - gamma: with no bounds at all, another growth rate would also fit.
        """
        for proposals in chain([list(self._of_formula)], ridge.proposals()):
            shares = self._shares_left(proposals, index)
            for expr in [proposals[i] for i in np.argsort(shares, kind="stable")[:TRIES] if shares[i] < NARROWER]:
                if expr not in self._of_formula:
                    self._of_formula[expr] = self._profiler.widened(self._walked(expr))
                causes = {self._of_formula[expr].low.cause, self._of_formula[expr].high.cause}
                # The walk has added its own points to the plausible ones.
                if causes <= {Cause.DATA, Cause.OTHER_BOUND} and self._shares_left([expr], index)[0] < NARROWER:
                    return expr
        return None

    def _shares_left(self, exprs: list[Expr], index: int) -> Array:
        """Each formula's span over the plausible points, as a share of its span if this unknown moved by itself."""
        if not exprs:
            return np.empty(0)
        together = np.array([point.z for point in self._profiler.plausible])
        alone = np.where(np.arange(together.shape[1]) == index, together, self._profiler.best.z)
        values = np.array([formula_values(exprs, self._unknowns, z) for z in (together, alone)])
        with np.errstate(all="ignore"):
            is_positive = np.min(values, axis=(0, 2), keepdims=True) > 0
            spans = np.ptp(np.where(is_positive, np.log(values), values), axis=2)
            return np.nan_to_num(spans[0] / spans[1], nan=np.inf)

    def _of_parameter(self, expr: Expr) -> Estimate:
        used = np.flatnonzero(self._unknowns.used_by([expr])).tolist()
        estimate = self._estimate(self._of_formula[expr]) if len(used) > 1 else self._transformed(expr, used[0])
        sources = {self._unknowns.symbols[i]: self.estimates[self._unknowns.names[i]].verdict for i in used}
        loose = [name for name, verdict in sources.items() if verdict in (COMBINATION, UNDETERMINED)]
        if estimate.identifiable or not loose or expr in self._named:
            return estimate
        reason = f"it follows {' and '.join(loose)}, which the data do not determine"
        return replace(estimate, verdict=UNDETERMINED, reason=reason)

    def _transformed(self, expr: Expr, index: int) -> Estimate:
        """A formula in one unknown takes its interval from that unknown's."""
        profile, source = self._own[index], self.estimates[self._unknowns.names[index]]

        def values(positions: Array) -> Array:
            z = np.where(profile.target.uses, positions[:, None], self._profiler.best.z)
            return formula_values([expr], self._unknowns, z)[0]

        stops = sorted(profile.stops, key=lambda stop: stop.position)
        value = float(values(np.array([profile.stops[0].position]))[0])
        across = values(np.linspace(profile.low.position, profile.high.position, GRID))
        known = np.append(across[~np.isnan(across)], value)
        low, high = float(known.min()), float(known.max())
        at_open_ends = [across[0 if side == "low" else -1] for side in source.open_ends]
        open_ends = tuple(side for side, end in (("low", low), ("high", high)) if end in at_open_ends)
        reason = source.reason and f"it follows {self._unknowns.symbols[index]}, where {source.reason}"
        curve = values(np.array([stop.position for stop in stops])), source.profile[1]
        estimate = Estimate(value, low, high, source.verdict, reason, open_ends, None, source.has_gap, curve)
        if math.isfinite(across.sum()):
            return estimate
        reason = f"it is undefined for some of the values that {self._unknowns.symbols[index]} may have"
        return replace(estimate, verdict=UNDETERMINED, reason=reason)
