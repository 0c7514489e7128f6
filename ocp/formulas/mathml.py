"""Formulas as MathML, in the order in which their author wrote them."""

import html
import re

from ocp.formulas.expression import Expr, fold
from ocp.formulas.printing import digits, size
from ocp.formulas.spelling import GREEK
from ocp.printable import printable

SUM, PRODUCT, POWER, ATOM = range(4)
# Written out, a derived formula can be exponentially longer than its graph.
LONGEST = 20_000

TOO_LONG = "(too long to show)"

_RELATIONS = {"<": "&lt;", "<=": "≤", ">": "&gt;", ">=": "≥"}

# Side by side, such factors would read as one name or one number.
_OPENS_WITH_WORD_OR_DIGIT = (
    r"(<msup>|<msub>|<mrow>|<mfrac>)*<mn>|(<msup>|<msub>|<mrow>)*(<mtext>|<mi>\w\w+</mi>(?!<mrow><mo>))"
)
_ENDS_WITH_WORD = r"<mi>\w\w+</mi>(<mtext>[^<]*</mtext></msub>)?$|</mtext>$"

Typeset = tuple[str, int]


def equation(name: str, right: Expr, is_rate: bool = False) -> str:
    """One <math> element for each term, since browsers do not break a line inside one."""
    left = _name(name)
    if is_rate:
        d = '<mi mathvariant="normal">d</mi>'
        left = f"<mfrac><mrow>{d}{left}</mrow><mrow>{d}<mi>t</mi></mrow></mfrac>"
    rest, pieces = right, []
    if size(rest) > LONGEST:
        pieces.append(f"<mtext>{TOO_LONG}</mtext>")
    else:
        while rest.op in ("add", "sub"):
            sign = "+" if rest.op == "add" else "−"
            pieces.append(f'<mo form="infix">{sign}</mo>{_bracketed(_mathml(rest.args[1]), PRODUCT)}')
            rest = rest.args[0]
        pieces.append(_mathml(rest)[0])
    pieces.append(f'{left}<mo form="infix">=</mo>')
    return "<wbr>".join(f'<math displaystyle="true">{piece}</math>' for piece in reversed(pieces))


def _mathml(expr: Expr) -> Typeset:
    def visit(node: Expr, args: list[Typeset]) -> Typeset:
        rows = [f"<mrow>{arg[0]}</mrow>" for arg in args]
        match node.op:
            case "number":
                mantissa, _, exponent = digits(node.value).replace("-", "−").partition("e")
                power = f"<mo>×</mo><msup><mn>10</mn><mn>{exponent}</mn></msup>" if exponent else ""
                return f"<mn>{mantissa}</mn>{power}", SUM if node.value < 0 else PRODUCT if exponent else ATOM
            case "symbol" | "pi":
                return _name(node.name or "pi"), ATOM
            case "member" | "date":
                return f"<mtext>{html.escape(printable(node.name))}</mtext>", ATOM
            case "index":
                return f"<msub>{_name(node.name)}<mrow>{'<mo>,</mo>'.join(rows)}</mrow></msub>", ATOM
            case "call":
                return f"{args[1][0]}{_bracketed((args[0][0], SUM), ATOM)}", POWER
            case "sum":
                over = ", ".join(" ∈ ".join(clause.split()) for clause in node.name.split(","))
                sign = f"<munder><mo>∑</mo><mtext>{html.escape(over)}</mtext></munder>"
                return f"{sign}{_bracketed(args[0], ATOM)}", PRODUCT
            case "<" | "<=" | ">" | ">=":
                return f"{args[0][0]}<mo>{_RELATIONS[node.op]}</mo>{args[1][0]}", SUM
            case "add" | "sub":
                return f"{args[0][0]}<mo>{'+' if node.op == 'add' else '−'}</mo>{_bracketed(args[1], PRODUCT)}", SUM
            case "neg":
                return f'<mo form="prefix">−</mo>{_bracketed(args[0], PRODUCT)}', SUM
            case "mul":
                signed = _signed_product(node.args[0]) and args[0][1] == SUM
                first = args[0][0] if signed else _bracketed(args[0], PRODUCT)
                second = _bracketed(args[1], PRODUCT)
                needs_dot = re.match(_OPENS_WITH_WORD_OR_DIGIT, second) or re.search(_ENDS_WITH_WORD, first)
                times = "<mo>·</mo>" if needs_dot else '<mspace width="0.2em"></mspace>'
                return first + times + second, SUM if signed else PRODUCT
            case "div":
                return f"<mfrac>{rows[0]}{rows[1]}</mfrac>", POWER
            case "pow":
                return f"<msup><mrow>{_bracketed(args[0], ATOM)}</mrow>{rows[1]}</msup>", POWER
        # A root sign is drawn wrongly without a mathematics font, so roots are written as functions like the rest.
        return f"<mi>{node.op}</mi>{_bracketed(('<mo>,</mo>'.join(rows), SUM), ATOM)}", POWER

    return fold([expr], visit)[0]


def _signed_product(expr: Expr) -> bool:
    """Whether it may open a product without brackets, as in -a*b."""
    return expr.op not in ("add", "sub", *_RELATIONS)


def _bracketed(part: Typeset, least: int) -> str:
    return part[0] if part[1] >= least else f"<mrow><mo>(</mo>{part[0]}<mo>)</mo></mrow>"


def _name(name: str) -> str:
    """`beta1` and `mu_v` as Greek letters with subscripts. Other names stay whole, so that no two look alike."""
    if member := re.fullmatch(r"(\w+)\s*\[(.+)\]", name):
        return f"<msub>{_name(member[1])}<mtext>{html.escape(printable(member[2]))}</mtext></msub>"
    found = re.fullmatch(r"([^\W\d_]+)(?:(\d+)|_([^\W\d]\w*))?", name)
    if not found:
        return f"<mtext>{html.escape(printable(name))}</mtext>"
    base = f"<mi>{GREEK.get(found[1], found[1])}</mi>"
    return f"<msub>{base}<mtext>{found[2] or found[3]}</mtext></msub>" if found[2] or found[3] else base
