"""Formulas as graphs in which equal subexpressions are one object.

Sharing keeps nested definitions and their derivatives small, and makes `is` a test of equality.
Every walk is iterative, since a sum of a thousand terms is a thousand levels deep.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar
from weakref import WeakValueDictionary

T = TypeVar("T")

KINKS = ("abs", "min", "max")
COMPARISONS = ("<", "<=", ">", ">=")


class Expr:
    """One node. Build it with `number`, `symbol`, `node` or the operators, which drop zeros and ones.

    `op` is `number`, `symbol`, `pi`, `add`, `sub`, `mul`, `div`, `pow`, `neg`, one of functions.FUNCTIONS
    (`min` and `max` take two arguments), `step`, a `Lookup`, or `sign` and `hypot`, which no model file can write.
    A formula as it is written has more kinds, which templates.py flattens.
    """

    __slots__ = ("__weakref__", "args", "name", "op", "value")
    op: str
    args: tuple[Expr, ...]
    value: float
    name: str

    def __add__(self, other: Expr | float) -> Expr:
        other = _lift(other)
        return other if self is ZERO else self if other is ZERO else node("add", self, other)

    def __sub__(self, other: Expr | float) -> Expr:
        other = _lift(other)
        if self.op == other.op == "number":
            return number(self.value - other.value)
        return -other if self is ZERO else self if other is ZERO else node("sub", self, other)

    def __mul__(self, other: Expr | float) -> Expr:
        other = _lift(other)
        if self is ZERO or other is ZERO:
            return ZERO
        return other if self is ONE else self if other is ONE else node("mul", self, other)

    def __truediv__(self, other: Expr | float) -> Expr:
        other = _lift(other)
        return self if self is ZERO or other is ONE else node("div", self, other)

    def __pow__(self, other: Expr | float) -> Expr:
        other = _lift(other)
        return ONE if other is ZERO else self if other is ONE else node("pow", self, other)

    def __neg__(self) -> Expr:
        return self if self is ZERO else self.args[0] if self.op == "neg" else node("neg", self)


_interned: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()
_interning = threading.Lock()


def _intern(op: str, args: tuple[Expr, ...] = (), value: float = 0.0, name: str = "") -> Expr:
    key = (op, value, name, *map(id, args))
    with _interning:
        found = _interned.get(key)
        if found is None:
            found = _interned[key] = Expr()
            found.op, found.args, found.value, found.name = op, args, value, name
    return found


def number(value: float) -> Expr:
    return _intern("number", value=float(value) + 0.0)


def symbol(name: str) -> Expr:
    return _intern("symbol", name=name)


def node(op: str, *args: Expr, name: str = "") -> Expr:
    """The operation exactly as written, with nothing simplified."""
    return _intern(op, args, name=name)


def _lift(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else number(value)


ZERO, ONE, TIME = number(0), number(1), symbol("t")


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def walk(roots: Iterable[Expr]) -> list[Expr]:
    """Every node once, each after its arguments."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        expr, ready = stack.pop()
        if ready:
            order.append(expr)
        elif expr not in seen:
            seen.add(expr)
            stack.append((expr, True))
            stack.extend((arg, False) for arg in reversed(expr.args))
    return order


def fold(roots: Sequence[Expr], visit: Callable[[Expr, list[T]], T]) -> list[T]:
    """Translate the roots bottom-up; `visit` gets a node and its translated arguments."""
    done: dict[Expr, T] = {}
    for expr in walk(roots):
        done[expr] = visit(expr, [done[arg] for arg in expr.args])
    return [done[root] for root in roots]


def names(*roots: Expr) -> set[str]:
    return {expr.name for expr in walk(roots) if expr.op == "symbol"}


def dependents(roots: Iterable[Expr], on: Iterable[str]) -> set[Expr]:
    """The nodes that depend on any of the named symbols."""
    found = {symbol(name) for name in on}
    for expr in walk(roots):
        if not found.isdisjoint(expr.args):
            found.add(expr)
    return found


def substitute(roots: Sequence[Expr], replacements: Mapping[str, Expr]) -> list[Expr]:
    def visit(expr: Expr, args: list[Expr]) -> Expr:
        if expr.op == "symbol":
            return replacements.get(expr.name, expr)
        return node(expr.op, *args) if args else expr

    return fold(roots, visit)


def terms(expr: Expr) -> list[Expr]:
    """The signed terms of a sum."""
    found, stack = [], [(expr, False)]
    while stack:
        part, negated = stack.pop()
        if part.op in ("add", "sub"):
            stack += [(part.args[1], negated ^ (part.op == "sub")), (part.args[0], negated)]
        elif part.op == "neg":
            stack.append((part.args[0], not negated))
        else:
            found.append(-part if negated else part)
    return found


def hoisted(roots: Sequence[Expr], varying: Iterable[str]) -> tuple[dict[str, Expr], tuple[Expr, ...]]:
    """The largest parts that depend on nothing in `varying`, under new names, and the roots in terms of those names."""
    live = dependents(roots, varying)
    invariants: dict[Expr, Expr] = {}

    def named(expr: Expr) -> Expr:
        return expr if expr.op == "number" else invariants.setdefault(expr, symbol(f"#{len(invariants)}"))

    def visit(expr: Expr, args: list[Expr]) -> Expr:
        if expr not in live or not args:
            return expr
        return node(expr.op, *(new if old in live else named(old) for old, new in zip(expr.args, args, strict=True)))

    rewritten = [new if old in live else named(old) for old, new in zip(roots, fold(roots, visit), strict=True)]
    return {name.name: expr for expr, name in invariants.items()}, tuple(rewritten)
