"""The grammar of formulas. Text from a model file reaches no other interpreter."""

import math
import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache, reduce

from ocp import input_sizes
from ocp.formulas.expression import COMPARISONS, Expr, fold, node, number, symbol
from ocp.formulas.functions import FUNCTIONS, RESERVED_FUNCTIONS
from ocp.formulas.numeric import evaluate
from ocp.formulas.templates import Context, FormulaError, member_name, not_a_function

_PASTED = str.maketrans(
    {
        **dict.fromkeys("−–‐‑", "-"), **dict.fromkeys("×·⋅∙∗", "*"), **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("≤⩽", "<="), **dict.fromkeys("≥⩾", ">="), **dict.fromkeys("\u200b\u2060\ufeff", ""),
    }
)  # fmt: skip
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_FRACTION = re.compile(r"((?<![\w.])[0-9]+ ?)?([¼-¾⅐-⅞])")
DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?![0-9.])")
_WORDS = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|'[^']*'|\*\*|[<>=]=|\S"
_TOKEN, _TOKEN_OR_DATE = re.compile(rf"\s*({_WORDS})"), re.compile(rf"\s*({DATE.pattern}|{_WORDS})")
NAME = re.compile(r"[^\W\d]\w*")
RELATIONS = ("<=", ">=", "==")


def normal_name(name: str) -> str:
    """One spelling for names that look alike, such as `β₁` and `β1`, or `C[a, 'b']` and `C[a,b]`."""
    name = unicodedata.normalize("NFKC", name)
    found = re.fullmatch(rf"({NAME.pattern})\s*\[(.*)\]", name) if name.endswith("]") else None
    return member_name(found[1], tuple(part.strip().strip("'") for part in found[2].split(","))) if found else name


def split_names(text: str, separator: str) -> list[str]:
    """A list of names, whose members may hold the separator, as in `C[a,b]` or `v[75+]`."""
    return re.split(rf"{re.escape(separator)}(?![^\[\]]*\])", text)


@lru_cache(maxsize=8192)
def parse(text: str, *, own_pi: bool = False) -> Expr:
    """A formula outside a model. It may name members, as in `S[child]`, but knows no groups."""
    return checked(Context(has_own_pi=own_pi).flat(parse_written(text)))


@lru_cache(maxsize=8192)
def parse_written(text: str, *, dates: bool = False) -> Expr:
    """The formula with its subscripts, sums and conditions as they stand. With `dates`, 2026-01-05 is one."""
    parser = _Parser(text, dates)
    return parser.finish(parser.sum())


@lru_cache(maxsize=1024)
def parse_relation(text: str, *, dates: bool = False) -> tuple[Expr, str, Expr]:
    """The two sides as they are written, and the relation."""
    parser = _Parser(text, dates)
    left = parser.sum()
    relation = parser.take()
    if relation not in RELATIONS:
        raise FormulaError(f"expected <=, >= or == but found {_shown(relation)}")
    return left, relation, parser.finish(parser.sum())


class _Parser:
    """Recursive descent. Powers bind tighter than a sign and group to the right, so `-2^2` is -4."""

    def __init__(self, text: str, dates: bool) -> None:
        if len(text) > input_sizes.FORMULA_CHARACTERS:
            raise FormulaError(f"the formula is longer than {input_sizes.FORMULA_CHARACTERS:,} characters")
        # Superscripts and fractions go first: normalising would turn x² into the name x2, and 1½ into 11/2.
        text = _FRACTION.sub(_fraction, _SUPERSCRIPT.sub(lambda match: f"^({match[0]})", text))
        pieces = re.split("('[^']*')", unicodedata.normalize("NFKC", text))
        text = "".join(piece if index % 2 else piece.translate(_PASTED) for index, piece in enumerate(pieces))
        self.tokens = ["", *reversed((_TOKEN_OR_DATE if dates else _TOKEN).findall(text.rstrip()))]
        self.depth = 0

    def take(self) -> str:
        return self.tokens.pop() if self.tokens[-1] else ""

    def finish(self, expr: Expr) -> Expr:
        self.expect("")
        return expr

    def expect(self, wanted: str) -> None:
        found = self.take()
        if found == wanted:
            return
        if found in ("(", "[") or (found[:1].isalnum() and found not in ("and", "or")):
            raise FormulaError(f"an operator is missing before '{found}' (write products with *)")
        if found in COMPARISONS:
            raise FormulaError("put a condition in brackets, as in (t >= 30)*k or if(t < 30, 0, k)")
        if found in ("and", "or"):
            raise FormulaError(f"there is no '{found}'. Write 30 <= t < 60, or multiply conditions in brackets")
        if found == ",":
            raise FormulaError("unexpected ',' (write decimals with a point)")
        raise FormulaError(f"expected '{wanted}' but found {_shown(found)}" if wanted else f"unexpected '{found}'")

    def sum(self) -> Expr:
        expr = self.product()
        while self.tokens[-1] in ("+", "-"):
            expr = node("add" if self.take() == "+" else "sub", expr, self.product())
        return expr

    def product(self) -> Expr:
        expr = self.signed()
        while self.tokens[-1] in ("*", "/"):
            expr = node("mul" if self.take() == "*" else "div", expr, self.signed())
        return expr

    def signed(self) -> Expr:
        self.depth += 1
        if self.depth > input_sizes.NESTING:
            raise FormulaError(f"the formula is nested more than {input_sizes.NESTING} deep")
        if self.tokens[-1] in ("+", "-"):
            expr = self.signed() if self.take() == "+" else node("neg", self.signed())
        else:
            expr = self.atom()
            if self.tokens[-1] in ("^", "**"):
                self.take()
                expr = node("pow", expr, self.signed())
        self.depth -= 1
        return expr

    def condition(self) -> Expr:
        """A sum, or a chain of comparisons such as 30 <= t < 60."""
        left, found = self.sum(), None
        if self.tokens[-1] in ("==", "=", "!"):
            raise FormulaError("a condition takes <, <=, > or >=")
        while self.tokens[-1] in COMPARISONS:
            comparison = node(self.take(), left, left := self.sum())
            found = node("mul", found, comparison) if found else comparison
        return found or left

    def atom(self) -> Expr:
        token = self.take()
        if token in ("(", "["):
            expr = self.condition()
            self.expect(")" if token == "(" else "]")
            return expr
        if DATE.fullmatch(token):
            return node("date", name=token)
        if re.match(r"\.?[0-9]", token):
            return number(float(token))
        if not NAME.fullmatch(token):
            raise FormulaError(f"expected a number, a name or '(' but found {_shown(token)}")
        if self.tokens[-1] == "(":
            return self.call(token)
        if token in RESERVED_FUNCTIONS:
            raise FormulaError(f"'{token}' is a function: write {token}(...)")
        if self.tokens[-1] == "[":
            return self.at_time(node("index", *self.listed(self.subscript, "]"), name=token))
        return node("pi") if token == "pi" else symbol(token)

    def at_time(self, member: Expr) -> Expr:
        """As in I[child](t)."""
        return node("call", *self.listed(self.sum, ")"), member) if self.tokens[-1] == "(" else member

    def subscript(self) -> Expr:
        token = self.tokens[-1]
        is_quoted = len(token) > 1 and token[0] == "'"
        if is_quoted or (NAME.fullmatch(token) and self.tokens[-2] in (",", "]")):
            return node("member", name=self.take()[1:-1].strip()) if is_quoted else symbol(self.take())
        tokens = self.tokens[:-5:-1]
        if re.match(r"[0-9]+(-[0-9]+|\+)[,\]]", "".join(tokens)):
            raise FormulaError("put a member such as '0-4' or '75+' in single quotes")
        return self.sum()

    def listed(self, read_one: Callable[[], Expr], closing: str) -> list[Expr]:
        self.take()
        found = [read_one()]
        while self.tokens[-1] == ",":
            self.take()
            found.append(read_one())
        self.expect(closing)
        return found

    def summed(self) -> Expr:
        """sum(I), or sum(... for i in age for j in region)."""
        self.take()
        body, clauses = self.sum(), list[str]()
        while self.tokens[-1] == "for" or (clauses and self.tokens[-1] == ","):
            _, index, word, group = (self.take() for _ in range(4))
            if word != "in" or not (NAME.fullmatch(index) and NAME.fullmatch(group)):
                raise FormulaError("write a sum as sum(I[j] for j in age)")
            clauses.append(f"{index} {group}")
        self.expect(")")
        return node("sum", body, name=",".join(clauses))

    def call(self, function: str) -> Expr:
        if function == "sum":
            return self.summed()
        if function not in (*FUNCTIONS, "if", "step"):
            try:
                (argument,) = self.listed(self.sum, ")")
            except ValueError:
                raise not_a_function(function) from None
            return node("call", argument, symbol(function))
        args = self.listed(self.condition, ")")
        if function in ("min", "max"):
            if len(args) < 2:
                raise FormulaError(f"{function} takes two or more arguments")
            return reduce(lambda a, b: node(function, a, b), args)
        if function == "if":
            if len(args) != 3 or not _is_condition(args[0]):
                raise FormulaError("if takes a condition and two values, as in if(t < 30, 0, 2)")
            return node("if", *args)
        if len(args) > 1 or (function == "step" and _is_condition(args[0])):
            raise FormulaError(f"{function} takes one argument, as in {function}(t - 30)")
        return node(function, args[0])


def _is_condition(expr: Expr) -> bool:
    return expr.op in (*COMPARISONS, "step") or (expr.op == "mul" and all(map(_is_condition, expr.args)))


def _fraction(found: re.Match[str]) -> str:
    return f"({found[1]} + {found[2]})" if found[1] else f"({found[2]})"


def _shown(token: str) -> str:
    return f"'{token}'" if token else "the end of the formula"


def checked(root: Expr) -> Expr:
    """Refuse a formula with a purely numeric part that is undefined, or with a huge exponent."""

    def visit(expr: Expr, args: list[float | None]) -> float | None:
        if expr.op == "pow" and abs(args[1] or 0) > input_sizes.EXPONENT:
            raise FormulaError(f"the exponent {args[1]:g} is beyond the limit of {input_sizes.EXPONENT:,}")
        if expr.op == "div" and args[1] == 0:
            raise FormulaError("division by zero")
        known = [number(arg) for arg in args if arg is not None]
        if expr.op == "symbol" or len(known) < len(args):
            return None
        value = float(evaluate([node(expr.op, *known) if args else expr], {})[0])
        if not math.isfinite(value):
            raise FormulaError("a number is undefined or too large")
        return value

    fold([root], visit)
    return root
