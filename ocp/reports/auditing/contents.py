"""The document of an audit."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from ocp.auditing.audit import TABLES, Audit, AuditedFormula, MisprintCost
from ocp.formulas.parser import FormulaError, parse
from ocp.model.parts import costate
from ocp.reports.digits import listed, shown
from ocp.reports.document import Attachment, Block, Chart, Column, Document, Equation, Section, Table, Text, describe
from ocp.reports.model import title_of
from ocp.reports.style import COLOURS, PANELS, label, legend, meaning, panels, time_label

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@describe.register
def _(result: Audit, every: float | None = None) -> Document:
    keys = ("table", "kind", "name", "correct", "stated", "expected", "difference")
    rows = [[getattr(formula, key) for key in keys] for formula in result.formulas]
    checks: list[Block] = [
        Table("formulas", "Stated formulas", [Column(key, shown=i < 4) for i, key in enumerate(keys)], rows)
    ]
    cost = result.misprint_cost
    if cost and cost.optimum.course and cost.printed.course:
        checks.append(
            Chart("misprints", "The optimal controls, and those from the printed formulas", partial(_controls, cost))
        )
    sections = [
        *(_correction(result, formula) for formula in result.formulas if not formula.correct),
        Section("Derived conditions", list(_derived(result))),
        Section("Stated formulas", checks if rows else []),
    ]
    title, options = f"{title_of(result.model)}: audit", {"policy": cost.optimum.policy} if cost else {}
    return Document(title, list(_answer(result)), [s for s in sections if s.blocks], "audit", result.model, options)


def _answer(result: Audit) -> Iterator[str | Text]:
    if not result.formulas:
        yield "The file states no formulas under [pontryagin] or [printed], so there is nothing to check."
    for table in TABLES:
        stated = [formula for formula in result.formulas if formula.table == table]
        wrong = [_subject(formula) for formula in stated if not formula.correct]
        if wrong:
            count = f"{len(wrong)} formulas are" if wrong[1:] else "one formula is"
            yield Text(f"Under [{table}], {count} wrong: {listed(wrong)}.", warning=True)
        elif stated:
            yield f"Under [{table}], " + (
                f"all {len(stated)} formulas are right." if stated[1:] else "the one formula is right."
            )
    if result.misprint_cost:
        yield _cost_sentence(result.misprint_cost)
    yield from result.notes


def _cost_sentence(cost: MisprintCost) -> str:
    best, printed = cost.optimum, cost.printed
    optimum = "no optimum was found to set against it"
    if best.cost is not None:
        optimum = f"the optimum costs {shown(best.cost, 7)} ({best.verdict})"
    if printed.cost is None:
        reason = " ".join(printed.notes)
        return f"For policy {best.policy}, {optimum}. The printed formulas give no answer. {reason}"
    excess = "" if cost.excess is None else ", the same to within the solver's accuracy"
    if cost.excess is not None and abs(cost.excess) > 1e-5:
        excess = f", {shown(100 * abs(cost.excess), 3)} % {'more' if cost.excess > 0 else 'less'}"
    return f"For policy {best.policy}, {optimum}. The printed formulas lead to {shown(printed.cost, 7)}{excess}."


def _subject(formula: AuditedFormula) -> str:
    return f"the {'adjoint of' if formula.kind == 'adjoint' else 'control'} {formula.name}"


def _correction(result: Audit, formula: AuditedFormula) -> Section:
    adjoint = formula.kind == "adjoint"
    left, place = costate(formula.name) if adjoint else formula.name, result.model.file.place
    blocks = [_equation(left, formula.stated, adjoint, "stated")]
    if adjoint or result.derived.controls[formula.name].kind == "explicit":
        blocks.append(_equation(left, formula.expected, adjoint, "right"))
        blocks += [_equation("difference", formula.difference, note="stated minus right")] if formula.difference else []
    else:
        blocks += _law(result, formula.name)
    where = place((formula.table, f"{formula.kind}s", formula.name))
    return Section(f"Wrong: {_subject(formula)} ({where})", blocks)


def _derived(result: Audit) -> Iterator[Block]:
    derived = result.derived
    yield _equation("H", derived.hamiltonian)
    yield from (_equation(costate(name), formula, rate=True) for name, formula in derived.adjoints.items())
    ends = {costate(name): formula for name, formula in derived.end_conditions.items() if formula != "0"}
    yield from (_equation(name, formula, note="at the end time") for name, formula in ends.items())
    if len(ends) < len(derived.end_conditions):
        yield Text(f"Every {'other ' * bool(ends)}costate is 0 at the end time.")
    if result.model.horizon.free:
        yield _equation("H", derived.final_hamiltonian, note="at the end time, if that lies inside its bounds")
    for name in derived.controls:
        yield from _law(result, name)
    yield Attachment("conditions.tex", result.latex, "The conditions as LaTeX")


def _law(result: Audit, name: str) -> list[Block]:
    law, control = result.derived.controls[name], result.model.controls[name]
    low, high = shown(control.low, 7), shown(control.high, 7)
    if law.kind == "explicit":
        return [_equation(name, law.formula, note=f"clipped to [{low}, {high}]")]
    rule = (
        f"{name} minimises H over [{low}, {high}], and no closed form was found. Inside the bounds its slope is zero:"
    )
    if law.kind == "bang-bang":
        rule = f"H is linear in {name}. It is {low} where its slope is positive, {high} where negative, else singular:"
    return [Text(rule), _equation("slope", law.slope, note=f"dH/d{name}")]


def _equation(left: str, formula: str | None, rate: bool = False, note: str = "") -> Block:
    try:
        return Equation(left, parse(formula or ""), rate, note)
    except FormulaError:
        return Text(f"The formula for {left} is too long to show.")


def _controls(cost: MisprintCost, figure: Figure) -> None:
    model = cost.optimum.model
    names = model.policy(cost.optimum.policy).optimised[:PANELS]
    courses = [course for course in (cost.optimum.course, cost.printed.course) if course]
    for axes, name in zip(panels(figure, len(names)), names, strict=True):
        row = list(model.controls).index(name)
        lines = [
            axes.plot(course.times, course.controls[row], color=colour, linestyle=dashes)[0]
            for course, colour, dashes in zip(courses, (COLOURS[0], COLOURS[3]), ("-", "--"), strict=True)
        ]
        low, high = model.controls[name].low, model.controls[name].high
        margin = 0.04 * (high - low) or 1
        axes.set(title=label(meaning(model, name)), xlabel=time_label(model))
        if margin < float("inf"):
            axes.set_ylim(low - margin, high + margin)
    legend(figure, lines, ["optimal", "from the printed formulas"])
