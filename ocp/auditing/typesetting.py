"""The derived conditions as LaTeX for a paper. It needs amsmath."""

from ocp.auditing.derivation import Derivation, Law
from ocp.formulas.expression import Expr, number, terms
from ocp.formulas.parser import FormulaError, parse
from ocp.formulas.printing import latex, latex_name, size
from ocp.model.model import Model
from ocp.model.parts import Control, costate

# About what fits on a line of an article, in names and operations.
_LINE = 28
_OMITTED = r"\text{(too long to print)}"


def conditions_in_latex(model: Model, derived: Derivation) -> str:
    definitions = [f"{latex_name(name)} &= {_broken(f.written)}" for name, f in model.definitions.items()]
    adjoints = [rf"\frac{{d{_costate(x)}}}{{dt}} &= {_formula(f)}" for x, f in derived.adjoints.items()]
    ends = [f"{_costate(x)}(T) &= {_formula(f)}" for x, f in derived.end_conditions.items()]
    ends += [f"H(T) &= {_formula(derived.final_hamiltonian)}"] if model.horizon.free else []
    laws = [line for u, law in derived.controls.items() for line in _law(model.controls[u], law)]
    blocks = {
        "The Hamiltonian": [f"H &= {_formula(derived.hamiltonian)}", *definitions],
        "The adjoint equations": adjoints,
        "The end conditions": ends,
        "The controls": laws,
    }
    return "\n".join(
        f"% {title}\n{{\\allowdisplaybreaks\\begin{{align*}}\n" + " \\\\\n".join(lines) + "\n\\end{align*}}\n"
        for title, lines in blocks.items()
        if lines
    )


def _law(control: Control, law: Law) -> list[str]:
    u, low, high = latex_name(control.name), latex(number(control.low)), latex(number(control.high))
    slope = rf"\frac{{\partial H}}{{\partial {u}}}"
    if law.kind == "explicit":
        free = rf"\widetilde{{{u}}}"
        return [
            rf"{{{u}}}^* &= \min\left({high}, \max\left({low}, {free}\right)\right)",
            f"{free} &= {_formula(law.formula)}",
        ]
    if law.kind == "bang-bang":
        sign = rf"\partial H / \partial {u}"
        cases = rf"{low} & {sign} > 0 \\ {high} & {sign} < 0 \\ \text{{singular}} & {sign} = 0"
        rule = rf"\begin{{cases}} {cases} \end{{cases}}"
    else:
        rule = rf"\operatorname*{{arg\,min}}_{{{low} \le {u} \le {high}}} H"
    return [f"{{{u}}}^* &= {rule}", f"{slope} &= {_formula(law.slope)}"]


def _costate(state: str) -> str:
    return latex_name(costate(state))


def _formula(formula: str | None) -> str:
    try:
        return _OMITTED if formula is None else _broken(parse(formula))
    except FormulaError:
        return _OMITTED


def _broken(expr: Expr) -> str:
    """A long sum over several lines. A long quotient becomes a factor and a sum in brackets."""
    if expr.op == "div" and size(expr.args[0]) > _LINE and len(terms(expr.args[0])) > 1:
        return rf"\frac{{1}}{{{latex(expr.args[1])}}} \Bigl[{_broken(expr.args[0])}\Bigr]"
    pieces, room = [], _LINE
    for index, term in enumerate(terms(expr)):
        shown = latex(term)
        if term.op == "mul" and size(term) > _LINE and len(terms(term.args[1])) > 1:
            factor = latex(term.args[0]) if len(terms(term.args[0])) == 1 else rf"\left({latex(term.args[0])}\right)"
            shown = rf"{factor} \Bigl({_broken(term.args[1])}\Bigr)"
        if index and size(term) > room:
            pieces.append("\\\\\n  &\\quad")
            room = _LINE
        pieces.append(shown if not index else f"- {shown[1:]}" if shown.startswith("-") else f"+ {shown}")
        room -= size(term) + 1
    return " ".join(pieces)
