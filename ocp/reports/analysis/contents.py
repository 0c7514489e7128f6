"""The document of an analysis."""

import math
from collections.abc import Iterator
from functools import partial

from ocp.analysis.analyze import Analysis
from ocp.analysis.maps import Bifurcation, Contour
from ocp.formulas.expression import names
from ocp.formulas.parser import parse
from ocp.formulas.printing import latex
from ocp.reports.analysis import figures
from ocp.reports.digits import listed, shown
from ocp.reports.document import Attachment, Block, Chart, Column, Document, Equation, Section, Table, Text, describe
from ocp.reports.model import title_of


@describe.register
def _(result: Analysis, every: float | None = None) -> Document:
    held = {name: x for name, x in result.controls.items() if x != result.model.controls[name].off}
    sections = [
        Section("Maps", list(_maps(result))),
        Section("The reproduction number", list(_reproduction(result))),
        Section("Equilibria", list(_equilibria(result))),
        Section("Elasticities", list(_elasticities(result))),
        Section("R0 under constant controls", list(_controlled(result))),
        Section("The next-generation matrices", list(_matrices(result)), terminal=False, folded=True),
    ]
    options = {
        "controls": held,
        "contours": [{c.x: c.xs[[0, -1]], c.y: c.ys[[0, -1]]} for c in result.contours],
        "bifurcation": result.bifurcation and {result.bifurcation.parameter: result.bifurcation.values[[0, -1]]},
    }
    answer = [*_answer(result, held), *result.notes, *_positivity(result)]
    title = f"{title_of(result.model)}: R0 and equilibria"
    return Document(
        title, answer, [section for section in sections if section.blocks], "analyze", result.model, options
    )


def _answer(result: Analysis, held: dict[str, float]) -> Iterator[str]:
    r0, printed = result.R0, result.printed_R0
    if r0 is not None:
        setting = f"with {listed([f'{u} = {x:g}' for u, x in held.items()])}" if held else "without controls"
        fate = "cannot invade" if r0 < 1 - 1e-9 else "can invade" if r0 > 1 + 1e-9 else "is at its threshold"
        yield f"R0 = {shown(r0, 7)} {setting}, so the disease {fate}."
    if printed is not None and result.model.printed.R0:
        blind = held.keys() - names(result.model.printed.R0.expr)
        if r0 is None or blind:
            relation = ", and does not take these controls into account" if blind else ""
        elif math.isclose(printed, r0, rel_tol=1e-6) or math.isclose(printed, r0**2, rel_tol=1e-6):
            relation = ", the same" if math.isclose(printed, r0, rel_tol=1e-6) else ", the square of that"
        else:
            relation = f", which differs and lies on the {'same' if (printed > 1) == (r0 > 1) else 'other'} side of 1"
        yield f"The source's own R0 is {shown(printed, 7)}{relation}."
    if len(result.endemic) == 1:
        yield f"One endemic state was found: {result.endemic[0].stability}."
    elif result.endemic:
        yield f"{len(result.endemic)} endemic states were found: {listed([x.stability for x in result.endemic])}."
    elif r0 is not None and r0 <= 1:
        yield "No endemic state was found."


def _positivity(result: Analysis) -> Iterator[str | Text]:
    checks = result.positivity
    for name, check in [(name, check) for name, check in checks.items() if check.point][:8]:
        where = listed([f"{key} = {shown(x)}" for key, x in (check.point or {}).items()], 12)
        reason = (
            f"its rate is {shown(check.rate)} at {where}. The solution need not reach that point"
            if check.rate
            else "it starts there"
        )
        yield Text(f"{name} can go below zero: {reason}.", warning=result.model.epidemic is not None)
    if unproved := [name for name, check in checks.items() if check.status == "not refuted"]:
        yield f"That {listed(unproved)} cannot go negative held at every point tried, but is not proved."
    elif all(check.status == "proved" for check in checks.values()):
        yield "No state can go negative, whatever the controls within their bounds."


def _reproduction(result: Analysis) -> Iterator[Block]:
    formulas = {"R0": result.R0_formula, "Rc": result.controlled_R0_formula}
    exprs = {name: parse(formula) for name, formula in formulas.items() if formula}
    for name, expr in exprs.items():
        about = ["under constant controls"] * (name == "Rc")
        about += ["with the states at their disease-free values"] * bool(names(expr) & result.model.states.keys())
        yield Equation(name, expr, note=", ".join(about))
    if result.model.printed.R0:
        yield Equation("R0", result.model.printed.R0.written, note="as the source prints it")
    if exprs:
        lines = [f"\\[ \\mathcal{{R}}_{name[1]} = {latex(expr)} \\]\n" for name, expr in exprs.items()]
        yield Attachment("R0.tex", "".join(lines), "R0 as LaTeX")
    if rows := [row for row in (["R0", result.R0], ["printed_R0", result.printed_R0]) if row[1] is not None]:
        yield Table("R0", "R0", [Column("quantity"), Column("value", digits=7)], rows, shown=False)


def _equilibria(result: Analysis) -> Iterator[Block]:
    found = {"disease_free": result.disease_free_equilibrium} if result.disease_free_equilibrium else {}
    found |= {f"endemic_{index}": state for index, state in enumerate(result.endemic, 1)}
    if not found:
        return
    labels = {key: key.replace("e_f", "e-f").replace("_", " ") for key in found}
    columns = [Column("state"), *(Column(key, f"{labels[key]}, {x.stability}", digits=7) for key, x in found.items())]
    rows = [[name, *(x.state.get(name) for x in found.values())] for name in result.model.states]
    yield Table("equilibria", "Equilibria", columns, rows)
    roots = [[labels[key], root.real, root.imag] for key, x in found.items() for root in x.eigenvalues]
    columns = [Column("equilibrium"), Column("real", "real part"), Column("imaginary", "imaginary part")]
    yield Table("eigenvalues", "Eigenvalues", columns, roots, shown=len(roots) <= 60)


def _elasticities(result: Analysis) -> Iterator[Block]:
    tables = result.elasticities
    used = [name for name in result.model.parameters if any(table.get(name) for table in tables.values())]
    note = "The change in per cent for each per cent added to the parameter. Parameters with no effect are left out."
    if thresholds := [key for key in ("R0", "printed_R0") if any(tables.get(key, {}).values())]:
        yield Chart("elasticities", "Elasticities of R0", partial(figures.elasticities, result, thresholds))
    groups = {"R0": thresholds, "the endemic states": [key for key in tables if key not in ("R0", "printed_R0")]}
    for name, (title, keys) in zip(("elasticities", "endemic_elasticities"), groups.items(), strict=True):
        rows = [[p, *(tables[key].get(p) for key in keys)] for p in used if any(tables[key].get(p) for key in keys)]
        if rows:
            columns = [Column("parameter"), *(Column(key, digits=6 if len(keys) < 6 else 3) for key in keys)]
            yield Table(name, f"Elasticities of {title}", columns, rows, note, shown=len(keys) <= 24)


def _controlled(result: Analysis) -> Iterator[Block]:
    if result.controlled_R0:
        note = (
            "The controls that are not named are off. Each R0 is that of the disease-free state which they lead to in "
            "the long run, so it need not describe the start. It is blank where it is not defined."
        )
        columns = [Column("controls"), Column("R0", digits=6)]
        yield Table("controlled_R0", "R0 under constant controls", columns, list(result.controlled_R0.items()), note)
    if result.control_curves:
        yield Chart(
            "controlled_R0", "R0 under each control alone, held constant", partial(figures.control_curves, result)
        )


def _matrices(result: Analysis) -> Iterator[Block]:
    infected = result.model.epidemic.infected if result.model.epidemic else ()
    for name, title, matrix in (("F", "F, new infections", result.F), ("V", "V, transitions", result.V)):
        if matrix is not None:
            rows = [[state, *row] for state, row in zip(infected, matrix.tolist(), strict=True)]
            columns = [Column("into"), *(Column(state, digits=6) for state in infected)]
            yield Table(name, title, columns, rows, shown=len(infected) <= 12)


def _maps(result: Analysis) -> Iterator[Block]:
    if result.contours:
        yield Chart("contours", "R0 over two parameters. The bold line is R0 = 1.", partial(figures.contours, result))
    for contour in result.contours:
        yield Text(_contour_sentence(contour))
        rows = [
            [x, y, r0]
            for y, row in zip(contour.ys, contour.R0, strict=True)
            for x, r0 in zip(contour.xs, row, strict=True)
        ]
        columns = [
            Column(contour.x),
            Column(contour.y),
            Column("R0" if "R0" not in (contour.x, contour.y) else "radius"),
        ]
        yield Table(
            f"contour_{contour.x}_{contour.y}", f"R0 over {contour.x} and {contour.y}", columns, rows, shown=False
        )
    if diagram := result.bifurcation:
        yield Text(_bifurcation_sentence(diagram))
        yield Chart("bifurcation", f"Steady states along {diagram.parameter}", partial(figures.bifurcation, result))
        keys = [diagram.parameter, "R0", "stability", *result.model.states]
        records = [
            [value, r0, x.stability, *map(x.state.get, result.model.states)]
            for value, r0, states in zip(diagram.values, diagram.R0, diagram.endemic, strict=True)
            for x in states
        ]
        yield Table("bifurcation", "Endemic states", [Column(key) for key in keys], records, shown=False)


def _contour_sentence(contour: Contour) -> str:
    spans = [
        f"{name} from {shown(x[0])} to {shown(x[-1])}" for name, x in ((contour.x, contour.xs), (contour.y, contour.ys))
    ]
    defined = [r0 for r0 in contour.R0.ravel().tolist() if math.isfinite(r0)]
    reach = f"runs from {shown(min(defined))} to {shown(max(defined))}" if defined else "is nowhere defined"
    return f"Over {listed(spans)}, R0 {reach}."


def _bifurcation_sentence(diagram: Bifurcation) -> str:
    span = f"{diagram.parameter} from {shown(diagram.values[0])} to {shown(diagram.values[-1])}"
    if not any(diagram.endemic):
        return f"For {span}, no endemic state was found."
    if diagram.backward:
        lowest = min(r0 for r0, states in zip(diagram.R0, diagram.endemic, strict=True) if states and r0 < 1)
        return f"For {span}, there are endemic states down to R0 = {shown(lowest, 3)}: the bifurcation is backward."
    return f"For {span}, no endemic state was found below R0 = 1."
