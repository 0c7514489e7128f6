"""The grammar of formulas. Text from a model file reaches no other interpreter."""

import math
import re
import unicodedata
from functools import lru_cache, reduce

from ocp import input_sizes
from ocp.errors import suggestion
from ocp.formulas.expression import Expr, fold, node, number, symbol
from ocp.formulas.functions import FUNCTIONS, RESERVED_FUNCTIONS
from ocp.formulas.numeric import evaluate

_PASTED = str.maketrans(
    {
        **dict.fromkeys("−–‐‑", "-"), **dict.fromkeys("×·⋅∙∗", "*"), **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("≤⩽", "<="), **dict.fromkeys("≥⩾", ">="), **dict.fromkeys("\u200b\u2060\ufeff", ""),
    }
)  # fmt: skip
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOKEN = re.compile(r"\s*((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|[<>=]=|\S)")
NAME = re.compile(r"[^\W\d]\w*")
RELATIONS = ("<=", ">=", "==")


class FormulaError(ValueError):
    """What is wrong with a formula. The caller adds where it stands."""


def normal_name(name: str) -> str:
    """One spelling for names that look alike, such as the micro sign and mu, or `β₁` and `β1`."""
    return unicodedata.normalize("NFKC", name)


@lru_cache(maxsize=8192)
def parse(text: str) -> Expr:
    parser = _Parser(text)
    return parser.finish(parser.sum())


@lru_cache(maxsize=1024)
def parse_relation(text: str) -> tuple[Expr, str, Expr]:
    parser = _Parser(text)
    left = parser.sum()
    relation = parser.take()
    if relation not in RELATIONS:
        raise FormulaError(f"expected <=, >= or == but found {_shown(relation)}")
    return _finite(left), relation, parser.finish(parser.sum())


class _Parser:
    """Recursive descent. Powers bind tighter than a sign and group to the right, so `-2^2` is -4."""

    def __init__(self, text: str) -> None:
        if len(text) > input_sizes.FORMULA_CHARACTERS:
            raise FormulaError(f"the formula is longer than {input_sizes.FORMULA_CHARACTERS:,} characters")
        # Superscripts go first: normalising would turn x² into the name x2.
        text = normal_name(_SUPERSCRIPT.sub(lambda match: f"^({match[0]})", text)).translate(_PASTED)
        self.tokens = ["", *reversed(_TOKEN.findall(text.rstrip()))]
        self.depth = 0

    def take(self) -> str:
        return self.tokens.pop() if self.tokens[-1] else ""

    def finish(self, expr: Expr) -> Expr:
        self.expect("")
        return _finite(expr)

    def expect(self, wanted: str) -> None:
        found = self.take()
        if found == wanted:
            return
        if found in ("(", "[") or found[:1].isalnum():
            raise FormulaError(f"an operator is missing before '{found}' (write products with *)")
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

    def atom(self) -> Expr:
        token = self.take()
        if token in ("(", "["):
            expr = self.sum()
            self.expect(")" if token == "(" else "]")
            return expr
        if re.match(r"\.?[0-9]", token):
            return number(float(token))
        if not NAME.fullmatch(token):
            raise FormulaError(f"expected a number, a name or '(' but found {_shown(token)}")
        if self.tokens[-1] == "(":
            return self.call(token)
        if token in RESERVED_FUNCTIONS:
            raise FormulaError(f"'{token}' is a function: write {token}(...)")
        return node("pi") if token == "pi" else symbol(token)

    def call(self, function: str) -> Expr:
        if function not in FUNCTIONS:
            hint = " Write log for the natural logarithm." if function == "ln" else suggestion(function, FUNCTIONS)
            raise FormulaError(f"unknown function '{function}' (for a product, write {function}*(...)).{hint}")
        self.take()
        args = [self.sum()]
        while self.tokens[-1] == ",":
            self.take()
            args.append(self.sum())
        self.expect(")")
        if function in ("min", "max"):
            if len(args) < 2:
                raise FormulaError(f"{function} takes two or more arguments")
            return reduce(lambda a, b: node(function, a, b), args)
        if len(args) > 1:
            raise FormulaError(f"{function} takes one argument")
        return node(function, args[0])


def _shown(token: str) -> str:
    return f"'{token}'" if token else "the end of the formula"


def _finite(root: Expr) -> Expr:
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
