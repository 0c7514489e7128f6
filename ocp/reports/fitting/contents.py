"""The document of a fit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from pathlib import PurePath

import numpy as np

from ocp.reports.digits import listed, shown
from ocp.reports.document import Block, Cell, Chart, Column, Document, Section, Table, Text, describe
from ocp.reports.fitting import figures
from ocp.reports.fitting.labels import label_of, quantity_of
from ocp.reports.model import title_of
from ocp.reports.style import PANELS
from ocp.reports.words import names
from ocp.studies.fitting.intervals.estimates import BOUND, COMBINATION, DETERMINED, UNDETERMINED, Estimate
from ocp.studies.fitting.result import Fit

_VERDICTS = {
    DETERMINED: "determined",
    BOUND: "on a bound",
    COMBINATION: "only in a combination",
    UNDETERMINED: "not determined",
}
_IN_A_SENTENCE = {
    BOUND: "depends on a bound",
    COMBINATION: "is determined only in a combination",
    UNDETERMINED: "is not determined",
}
# Digits beyond what the interval supports are dropped, but this many always stay.
_LEAST_DIGITS, _MOST_DIGITS = 3, 8
# The opening explains this many verdicts. The table has them all.
_MOST_REASONS = 8


@describe.register
def _(result: Fit, every: float | None = None) -> Document:
    sections = [
        Section("Estimates", list(_estimates(result))),
        Section("The fit", list(_fit(result)), terminal=False),
        Section("Profiles", list(_profiles(result)), terminal=False),
        *([Section("Posterior", list(_posterior(result)))] if result.sample else []),
        Section("How the data were read", [*map(Text, result.notes), _series_table(result)]),
    ]
    title, options = f"{title_of(result.model)}: fit", {"data": result.origin, **result.options}
    return Document(title, list(_answer(result)), sections, "fit", result.model, options)


def _answer(result: Fit) -> Iterator[str | Text]:
    starts, fitted = result.starts, [label_of(result, name) for name in result.fitted]
    failed = f" At {starts.failed} the model could not be run." if starts.failed else ""
    yield (
        f"Fitted {listed(fitted)} to {result.points:,} points of {PurePath(result.origin).name}. The log-likelihood is "
        f"{result.log_likelihood:,.3f} (AIC {result.aic:,.2f}), and {starts.agreed} of {starts.tried} starts agreed on "
        f"it.{failed}"
    )
    loose = [name for name in result.fitted if not result.estimates[name].identifiable]
    if not loose:
        yield "The data determine every fitted value."
    for name in loose[:_MOST_REASONS]:
        estimate = result.estimates[name]
        verdict = _IN_A_SENTENCE[estimate.verdict]
        yield Text(f"{label_of(result, name)} {verdict}: {estimate.reason}.", warning=True)
    if any(result.estimates[name].verdict in (COMBINATION, UNDETERMINED) for name in loose):
        yield "A value that is not determined is one of many that fit as well, and they may lead to different plans."
    if result.sample and result.sample.converged:
        yield (
            f"The {len(result.sample.z):,} draws from the posterior have converged: R-hat is at most "
            f"{result.sample.r_hat:.3f}, and the effective size at least {result.sample.effective_size:,.0f}."
        )
    yield from (Text(warning, warning=True) for warning in result.warnings)


def _estimates(result: Fit) -> Iterator[Block]:
    everything = result.estimates | result.combinations
    readable: list[list[Cell]] = []
    for name, estimate in everything.items():
        quantity, digits = quantity_of(result, name), _digits(estimate.value, estimate.low, estimate.high)
        is_derived = quantity is not None and name not in result.fitted
        meaning = (quantity.description or (quantity.formula.text if is_derived else "")) if quantity else ""
        verdict = f"only in {estimate.combination}" if estimate.combination else _VERDICTS[estimate.verdict]
        is_arbitrary = estimate.verdict in (COMBINATION, UNDETERMINED)
        value = f"({_number(estimate.value, digits)})" if is_arbitrary else _number(estimate.value, digits)
        about = [meaning, quantity.unit if quantity else ""]
        readable.append([names.greek(label_of(result, name)), *about, value, _interval(estimate, digits), verdict])
    headings = ("name", "meaning", "unit", "estimate", "95 % interval", "verdict")
    columns = [Column(heading, shown=any(row[i] for row in readable)) for i, heading in enumerate(headings)]
    note = "Maximum likelihood, with profile-likelihood intervals."
    if any(estimate.open_ends for estimate in everything.values()):
        note += " An end marked * is set by a bound, not by the data."
    if any(estimate.verdict in (COMBINATION, UNDETERMINED) for estimate in everything.values()):
        note += " An estimate in brackets is one of many that fit as well."
    yield Table("estimates_rounded", "Estimates", columns, readable, note)

    keys = ("value", "low", "high", "identifiable", "verdict", "combination", "reason")
    exact = [[name, *(getattr(estimate, key) for key in keys)] for name, estimate in everything.items()]
    yield Table("estimates", "Estimates in full", [Column(key) for key in ("name", *keys)], exact, shown=False)
    values = [list(pair) for pair in result.values.items()]
    yield Table("parameters", "Estimates for --params", [Column("name"), Column("value")], values, shown=False)


def _digits(value: float, low: float, high: float) -> int:
    """Enough to show two digits of the interval's width."""
    if not (value and 0 < high - low < math.inf and math.isfinite(value)):
        return _LEAST_DIGITS
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(high - low)) + 2
    return min(max(digits, _LEAST_DIGITS), _MOST_DIGITS)


def _number(value: float, digits: int) -> str:
    """Unlike `shown`, it rounds whole digits too, and keeps the zeros that say how well a value is known."""
    if not math.isfinite(value) or value == float(f"{value:.{digits - 1}e}"):
        return shown(value, digits)
    return shown(float(f"{value:.{digits - 1}e}") * (1 + 1e-12), digits)


def _interval(estimate: Estimate, digits: int) -> str:
    ends = {"low": estimate.low, "high": estimate.high}
    return " to ".join(_number(end, digits) + "*" * (side in estimate.open_ends) for side, end in ends.items())


def _fit(result: Fit) -> Iterator[Block]:
    covers = "the noise and the posterior's spread" if result.converged else "the noise about the estimates"
    caption = f"The data, the fitted model, and the 95 % predictive band, which covers {covers}."
    about_residuals = "Quantile residuals. If the model is right they show no pattern, and 95 % lie between the lines."
    for page, first in enumerate(range(0, len(result.series), PANELS)):
        series, suffix = result.series[first : first + PANELS], f"_{page + 1}" if page else ""
        yield Chart(f"fit{suffix}", caption, partial(figures.fitted_curves, result, series))
        yield Chart(f"residuals{suffix}", about_residuals, partial(figures.residuals, result, series))
    table = result.prediction_columns()
    rows = [list(row) for row in zip(*(column.tolist() for column in table.values()), strict=True)]
    yield Table("predictions", "Data and predictions", [Column(key) for key in table], rows, shown=False)


def _profiles(result: Fit) -> Iterator[Block]:
    everything = result.estimates | result.combinations
    caption = "How far the best fit at each value falls short of the maximum. The 95 % interval is below the line."
    # Every fitted name is drawn. Formulas fill the last figure, since a model with groups may have hundreds.
    drawn = list(everything)[: PANELS * math.ceil(len(result.fitted) / PANELS)]
    for page, first in enumerate(range(0, len(drawn), PANELS)):
        chosen = {name: everything[name] for name in drawn[first : first + PANELS]}
        yield Chart(f"profiles_{page + 1}" if page else "profiles", caption, partial(figures.profiles, result, chosen))
    rows = [
        [name, value, result.log_likelihood - drop]
        for name, estimate in everything.items()
        for value, drop in np.column_stack(estimate.profile).tolist()
    ]
    yield Table("profiles", "Profiles", [Column(key) for key in ("name", "value", "log_likelihood")], rows, shown=False)


def _posterior(result: Fit) -> Iterator[Block]:
    assert result.sample
    state = "" if result.converged else " (not converged)"
    columns = [Column("name"), Column("prior"), Column("median"), Column("low", "2.5 %"), Column("high", "97.5 %")]
    columns += [Column("r_hat", "R-hat", text="{:.3f}".format), Column("effective_size", "effective size", digits=1)]
    rows = [
        [name, _prior(result, name), q.median, q.low, q.high, q.r_hat, q.effective_size]
        for name, q in result.posterior.items()
    ]
    note = f"From {result.sample.walkers} walkers of {result.sample.steps:,} steps each, after the warm-up."
    yield Table("posterior", f"Posterior{state}", columns, rows, note)
    most = f" of the first {figures.MOST_PAIRED} names" if len(result.fitted) > figures.MOST_PAIRED else ""
    yield Chart("pairs", f"Pairs of draws{most}{state}. Orange marks the estimates.", partial(figures.pairs, result))
    # Another name keeps a later command from planning on draws that cannot be trusted.
    name, draws = "draws" if result.converged else "draws_not_converged", np.column_stack(list(result.drawn.values()))
    yield Table(name, f"Draws{state}", [Column(key) for key in result.drawn], draws, shown=False)


def _prior(result: Fit, name: str) -> str:
    quantity = quantity_of(result, name)
    if name not in result.fitted or quantity is None or quantity.fit is None:
        return ""
    if belief := quantity.distribution:
        return f"{belief.family}, 95 % in {belief.low:g} to {belief.high:g}"
    return f"{'log-' * (quantity.fit[0] > 0)}uniform, {quantity.fit[0]:g} to {quantity.fit[1]:g}"


def _series_table(result: Fit) -> Table:
    model, rows = result.model, []
    kinds = {"level": "levels", "new": "new in each period", "cumulative": "rises of a running total"}

    def when(time: float) -> str:
        return model.calendar.day_of(time) if model.calendar else shown(time, 6)

    for one in (series.observed for series in result.series):
        observation, total = one.observation, None if one.is_level else float(one.values.sum())
        # A period that ends at midnight has the day before as its last.
        last = one.ends[-1] - (1 / 86_400 / model.calendar.days if model.calendar and not one.is_level else 0)
        about = [observation.name, one.column, kinds[observation.kind], observation.noise]
        rows.append([*about, len(one.values), total, when(one.starts[0]), when(last)])
    keys = ("observation", "column", "read as", "noise", "points", "sum", "from", "to")
    return Table("series", "How the data were read", [Column(key, digits=6) for key in keys], rows)
