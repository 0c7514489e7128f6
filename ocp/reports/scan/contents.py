"""The document of a scan."""

from collections import Counter
from collections.abc import Mapping

from ocp.reports.digits import listed, shown
from ocp.reports.document import Block, Cell, Column, Document, Section, Table, Text, describe
from ocp.reports.model import title_of
from ocp.reports.scan import figures as scan_figures
from ocp.reports.solution import evidence
from ocp.studies.scan.result import Change, Point, Scan, ScanRow

# With more policies or notes than this, the rest are left to scan.csv.
COLUMNS, NOTES = 12, 12


@describe.register
def _describe(scan: Scan, every: float | None = None) -> Document:
    solved = any(row.cost is not None for row in scan.rows)
    verdicts = [row.verdict for row in scan.rows]
    sections = [
        Section("Cost", [_costs(scan), _everything(scan), *_changes(scan)]),
        Section("Figures", [*scan_figures.charts(scan)] if solved else [], terminal=False),
        Section("Constraints", _shadow_prices(scan)),
        Section("Notes", _notes(scan)),
        Section("Evidence", [*evidence.verdict_meanings(verdicts), _evidence(scan)], terminal=False),
    ]
    title = f"{title_of(scan.model)}: a scan over {' and '.join(scan.axes)}"
    return Document(title, _answer(scan), sections, "scan", scan.model, scan.options, scan.journal)


def _answer(scan: Scan) -> list[str | Text]:
    winners = [best for best in scan.cheapest.values() if best]
    always = [name for name in scan.policies if winners and all(name in best for best in winners)]
    where = "every point" if len(winners) == len(scan.points) else "every point that has an answer"
    found: list[str | Text] = []
    if not winners:
        found.append(Text("At no point has a policy an answer that keeps every constraint.", warning=True))
    elif always:
        who = f"Policies {listed(always)} tie for" if len(always) > 1 else f"Policy {always[0]} has"
        found.append(f"{who} the lowest total cost at {where}.")
    elif len(scan.axes) == 1 and 0 < len(scan.changes) <= 5:
        found += map(_change_sentence, scan.changes)
    else:
        counts = Counter(best[0] for best in winners).most_common()
        shares = listed([f"{name} at {count:,}" for name, count in counts])
        found.append(f"Of {len(scan.points):,} points, the cheapest policy is {shares}.")
    counts = Counter(row.verdict for row in scan.rows).most_common()
    found.append(f"Of {len(scan.rows):,} rows, {listed([f'{count:,} {verdict}' for verdict, count in counts])}.")
    if scan.via:
        found.append(f"Each R0, that of the model without controls, is reached by changing {scan.via}.")
    if any(row.verdict == "failed" for row in scan.rows):
        found.append(Text("Where a policy failed, the cheapest is named among the others. The notes say why.", True))
    return found


def _change_sentence(change: Change) -> str:
    near = "" if change.near is None else f", at about {shown(change.near, 3)}"
    between = f"{change.name} = {shown(change.low, 6)} and {shown(change.high, 6)}"
    return f"The cheapest policy changes from {change.before} to {change.after} between {between}{near}."


def _value_columns(scan: Scan) -> list[Column]:
    return [Column(name, unit=scan_figures.unit_of(scan.model, name), digits=6) for name in scan.rows[0].values]


def _values(rows: dict[str, ScanRow]) -> list[Cell]:
    """A row that failed early does not know the value through which R0 was reached."""
    return [*max(rows.values(), key=lambda row: None not in row.values.values()).values.values()]


def _costs(scan: Scan) -> Table:
    def cell(row: ScanRow) -> Cell:
        return "failed" if row.cost is None else row.cost if row.feasible else "breaks"

    wins = Counter(name for best in scan.cheapest.values() for name in best)
    kept = sorted(scan.policies, key=lambda name: (name != "none", -wins[name]))[:COLUMNS]
    columns = [*_value_columns(scan), Column("cheapest")]
    columns += [Column(f"cost_{name}", name, digits=7, shown=name in kept) for name in scan.policies]
    rows = [
        [*_values(rows), " = ".join(scan.cheapest[point]), *map(cell, rows.values())]
        for point, rows in scan.points.items()
    ]
    note = (f"Costs are in {scan.model.cost_unit}. " if scan.model.cost_unit else "") + "An equals sign marks a tie."
    if any(row.cost is not None and not row.feasible for row in scan.rows):
        note += " A policy marked 'breaks' breaks a constraint there."
    return Table("costs", "Total cost of each policy", columns, rows, note)


def _everything(scan: Scan) -> Table:
    model, records = scan.model, scan.records()
    units = {column.key: column.unit for column in _value_columns(scan)} | {"horizon": model.time_unit}
    units |= dict.fromkeys(("cost", "burden", "spending", "care", "final", "peak"), model.cost_unit)
    units |= {f"peak_{name}": state.unit for name, state in model.states.items()}
    columns = [Column(key, unit=units.get(key, "")) for key in records[0]]
    return Table(
        "scan", "Every row, with outcomes and peaks", columns, [list(r.values()) for r in records], shown=False
    )


def _changes(scan: Scan) -> list[Block]:
    rows = [[c.name, c.low, c.high, c.near, c.before, c.after, _place(c.at)] for c in scan.changes]
    columns = [Column("name", "along"), Column("low", "between", digits=6), Column("high", "and", digits=6)]
    columns += [Column("near", "at about", digits=3), Column("before", "from"), Column("after", "to")]
    columns.append(Column("at", "where", shown=len(scan.axes) > 1))
    note = "The estimate is where straight lines between the two policies' costs cross."
    return [Table("changes", "Where the cheapest policy changes", columns, rows, note)] if rows else []


def _shadow_prices(scan: Scan) -> list[Block]:
    rows = [
        [*row.values.values(), row.policy, name, status["value"], status["limit"], status["shadow_price"]]
        for point, best in scan.cheapest.items()
        for row in [scan.points[point][name] for name in best[:1]]
        for name, status in row.constraints.items()
    ]
    columns = [*_value_columns(scan), Column("policy"), Column("constraint"), Column("value", digits=6)]
    columns += [Column("limit", digits=6), Column("shadow_price", "shadow price")]
    note = "A shadow price is the change in the optimal cost per unit added to the limit."
    return [Table("constraints", "Constraints under the cheapest policy", columns, rows, note)] if rows else []


def _notes(scan: Scan) -> list[Block]:
    about: dict[tuple[bool, str, str], list[Point]] = {}
    for point, rows in scan.points.items():
        for row in rows.values():
            for note in row.notes:
                about.setdefault((row.verdict == "failed", row.policy, note), []).append(point)
    texts: list[Block] = []
    for (failed, policy, note), points in sorted(about.items(), key=lambda entry: not entry[0][0])[:NOTES]:
        more = f" and {len(points) - 1:,} more" if len(points) > 1 else ""
        place = _place(dict(zip(scan.axes, points[0], strict=True)))
        texts.append(Text(f"{policy}{' failed' * failed} at {place}{more}: {note}", warning=failed))
    return texts + (
        [Text(f"scan.csv and --json have {len(about) - NOTES:,} more notes.")] if len(about) > NOTES else []
    )


def _evidence(scan: Scan) -> Table:
    gaps = ("cost_gap", "control_gap", "costate_gap", "replay_gap")
    verdicts = [verdict for verdict in evidence.VERDICTS if any(row.verdict == verdict for row in scan.rows)]
    rows = []
    for index, name in enumerate(scan.policies):
        own = scan.rows[index :: len(scan.policies)]
        worst = [max((row.checks[gap] for row in own if row.checks[gap] is not None), default=None) for gap in gaps]
        rows.append([name, *(sum(row.verdict == verdict for row in own) for verdict in verdicts), *worst])
    columns = [Column("policy"), *map(Column, verdicts)]
    columns += [Column(gap, f"largest {gap.replace('_', ' ')}", digits=2) for gap in gaps]
    return Table("evidence", "Verdicts, and the largest relative gaps", columns, rows)


def _place(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {shown(value, 6)}" for name, value in values.items())
