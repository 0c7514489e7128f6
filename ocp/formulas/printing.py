"""Formulas as text that a model file accepts, and as LaTeX. Both keep the order in which a formula is written."""

import math
import re
import unicodedata

from ocp.formulas.expression import COMPARISONS, Expr, fold

_SUM, _SIGNED, _PRODUCT, _POWER, _ATOM = range(5)
_LOWER = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi"
_UPPER = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_GREEK = {*_LOWER.split(), *_UPPER.split(), "omega", "varepsilon", "varphi", "vartheta"}

_LATEX_OPERATORS = ("exp", "log", "sin", "cos", "tanh", "min", "max")
_ENDS_WITH_WORD = r"\\mathrm\{[^{}]+\}(_\{[^{}]*\})?$"

_Printed = tuple[str, int]


def size(expr: Expr) -> int:
    """The number of operations and names once it is written out, which sharing can make astronomical."""
    return fold([expr], lambda _, sizes: 1 + sum(sizes))[0]


def text(expr: Expr) -> str:
    def within(arg: _Printed, level: int) -> str:
        return arg[0] if arg[1] >= level else f"({arg[0]})"

    def visit(part: Expr, args: list[_Printed]) -> _Printed:
        match part.op:
            case "number":
                return digits(part.value), _ATOM if part.value >= 0 else _SIGNED
            case "symbol" | "pi":
                return _quoted(part.name or "pi"), _ATOM
            case "member" | "date":
                return f"'{part.name}'" if part.op == "member" else part.name, _ATOM
            case "index":
                return f"{part.name}[{', '.join(arg[0] for arg in args)}]", _ATOM
            case "call":
                return f"{args[1][0]}({args[0][0]})", _ATOM
            case "sum":
                clauses = "".join(" for {} in {}".format(*clause.split()) for clause in part.name.split(",") if clause)
                return f"sum({args[0][0]}{clauses})", _ATOM
            case "if" if part.args[0].op in COMPARISONS:
                return f"if({args[0][0][1:-1]}, {args[1][0]}, {args[2][0]})", _ATOM
            case "<" | "<=" | ">" | ">=":
                return f"({args[0][0]} {part.op} {args[1][0]})", _ATOM
            case "add" | "sub":
                return _sum(part.op, args[0][0], args[1], within(args[1], _PRODUCT)), _SUM
            case "neg":
                return f"-{within(args[0], _PRODUCT)}", _SIGNED
            case "mul" | "div":
                right = f"*{within(args[1], _PRODUCT)}" if part.op == "mul" else f"/{within(args[1], _POWER)}"
                return within(args[0], _SIGNED) + right, _SIGNED if args[0][1] == _SIGNED else _PRODUCT
            case "pow":
                return f"{within(args[0], _ATOM)}^{within(args[1], _ATOM)}", _POWER
            case "sign":
                # Model files have no sign(). This form is also defined at zero.
                return f"({within(args[0], _PRODUCT)}/max(abs({args[0][0]}), 1e-300))", _ATOM
        return f"{part.op}({', '.join(arg[0] for arg in args)})", _ATOM

    return fold([expr], visit)[0][0]


def _quoted(name: str) -> str:
    """A member's name as a formula spells it: S[75+] is S['75+']."""
    family, _, members = name.removesuffix("]").partition("[")
    spelled = (m if re.fullmatch(r"[^\W\d]\w*|[1-9][0-9]{0,4}", m) else f"'{m}'" for m in members.split(","))
    return f"{family}[{','.join(spelled)}]" if name.endswith("]") else name


def latex(expr: Expr) -> str:
    """For math mode. It needs no package, and holds only ASCII whatever the model's names."""

    def within(arg: _Printed, level: int) -> str:
        return arg[0] if arg[1] >= level else rf"\left({arg[0]}\right)"

    def visit(part: Expr, args: list[_Printed]) -> _Printed:
        match part.op:
            case "number" if math.isinf(part.value):
                return ("-" if part.value < 0 else "") + r"\infty", _ATOM
            case "number":
                mantissa, _, power = digits(part.value).partition("e")
                level = _SIGNED if part.value < 0 else _PRODUCT if power else _ATOM
                return mantissa + (rf" \times 10^{{{int(power)}}}" if power else ""), level
            case "symbol" | "pi":
                return latex_name(part.name or "pi"), _ATOM
            case "add" | "sub":
                return _sum(part.op, args[0][0], args[1], within(args[1], _PRODUCT)), _SUM
            case "neg":
                return f"-{within(args[0], _PRODUCT)}", _SIGNED
            case "mul":
                right = within(args[1], _PRODUCT)
                # Side by side, digits or words would read as one number or one name.
                needs_dot = re.match(r"(\\frac\{)?\d|\\mathrm\{", right) or re.search(_ENDS_WITH_WORD, args[0][0])
                gap = r" \cdot " if needs_dot else r" \, "
                return within(args[0], _SIGNED) + gap + right, _SIGNED if args[0][1] == _SIGNED else _PRODUCT
            case "div" if args[0][1] == _SIGNED:
                return rf"-\frac{{{args[0][0][1:]}}}{{{args[1][0]}}}", _SIGNED
            case "div":
                return rf"\frac{{{args[0][0]}}}{{{args[1][0]}}}", _POWER
            case "pow":
                return f"{within(args[0], _ATOM)}^{{{args[1][0]}}}", _POWER
            case "sqrt" | "cbrt":
                return rf"\sqrt{'[3]' if part.op == 'cbrt' else ''}{{{args[0][0]}}}", _POWER
            case "abs":
                return rf"\left|{args[0][0]}\right|", _ATOM
        function = f"\\{part.op}" if part.op in _LATEX_OPERATORS else rf"\mathrm{{{part.op}}}"
        return rf"{function}\left({', '.join(arg[0] for arg in args)}\right)", _POWER

    return fold([expr], visit)[0][0]


def latex_name(name: str) -> str:
    r"""`beta1` is \beta_{1}, `mu_v` is \mu_{v}, `Sv` is S_{v} and `lambda_I1` is \lambda_{I_{1}}."""
    family, _, members = name.removesuffix("]").partition("[")
    if members:
        return rf"{latex_name(family)}[\mathrm{{{''.join(c if c in ',+-' else _letter(c) for c in members)}}}]"
    if name.startswith("lambda_") and name[7:8].isupper():
        return rf"\lambda_{{{latex_name(name[7:])}}}"
    parts = re.fullmatch(r"([^\W\d_]+)(\d*)((?:_[^\W_]+)*)", name)
    if not parts:
        return _word(name)
    head, below = parts[1], [parts[2], *parts[3].split("_")]
    if len(head) == 2 and head[0].isupper() and head not in _GREEK:
        head, below[0] = head[0], head[1] + below[0]
    subscript = ",".join(_word(part) for part in below if part)
    return _word(head) + (f"_{{{subscript}}}" if subscript else "")


def _word(word: str) -> str:
    if word in _GREEK:
        return f"\\{word}"
    letters = [_letter(character) for character in word]
    if len(word) == 1 or re.fullmatch(r"[A-Za-z]?[0-9]+", word):
        return "".join(letters)
    return rf"\mathrm{{{''.join(letters)}}}"


def _letter(character: str) -> str:
    if character.isascii():
        return r"\_" if character == "_" else character if character.isalnum() else r"\,"
    described = unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split()
    if described[:1] == ["GREEK"]:
        greek = described[-1].capitalize() if "CAPITAL" in described else described[-1].lower()
        if greek in _GREEK:
            return f"{{\\{greek}}}"
    plain = unicodedata.normalize("NFKD", character)[0]
    return plain if plain.isascii() and plain.isalnum() else rf"\mathrm{{[U{ord(character):04X}]}}"


def digits(value: float) -> str:
    return re.sub(r"e\+?(-?)0*", r"e\1", repr(value).removesuffix(".0"))


def _sum(op: str, left: str, right: _Printed, bracketed: str) -> str:
    if right[1] == _SIGNED:
        return f"{left} {'-' if op == 'add' else '+'} {right[0][1:]}"
    if op == "sub":
        return f"{left} - {bracketed}"
    return f"{left} - {right[0][1:]}" if right[0].startswith("-") else f"{left} + {right[0]}"
