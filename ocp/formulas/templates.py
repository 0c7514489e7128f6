"""From a formula as it is written, with subscripts, sums, conditions and dates, to a flat one."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from ocp.errors import suggestion
from ocp.formulas.expression import COMPARISONS, ONE, ZERO, Expr, fold, names, node, number, symbol, total, walk
from ocp.formulas.functions import FUNCTIONS
from ocp.formulas.numeric import evaluate

# The member that each index stands for. A numbered member is an int. None marks an index that is there twice.
Binding = Mapping[str, str | int | None]
_WRITTEN_ONLY = ("index", "sum", "call", "if", "date", "member", "pi", *COMPARISONS)


class FormulaError(ValueError):
    """What is wrong with a formula. The caller adds where it stands."""


def member_name(family: str, members: Iterator[object] | tuple[object, ...]) -> str:
    return f"{family}[{','.join(map(str, members))}]"


def not_a_function(name: str) -> FormulaError:
    hint = (
        " Write log for the natural logarithm." if name == "ln" else suggestion(name, [*FUNCTIONS, "if", "step", "sum"])
    )
    return FormulaError(f"unknown function '{name}' (for a product, write {name}*(...)).{hint}")


def _no_call(name: str, _: Expr) -> Expr:
    raise not_a_function(name)


@dataclass
class Context:
    """What the words of a written formula mean. `families` gives the groups of each name that takes subscripts.

    `call(name, argument)` reads what looks like a call of a model's own name, such as I(t).
    """

    groups: Mapping[str, tuple[str | int, ...]] = field(default_factory=dict)
    families: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    call: Callable[[str, Expr], Expr] = _no_call
    time_of: Callable[[str], float] | None = None
    has_own_pi: bool = False

    def flat(self, written: Expr, binding: Binding | None = None) -> Expr:
        binding = binding or {}
        # Only operations that hold their own indices recurse, since a long sum is as deep as it is long.
        done: dict[Expr, Expr] = {}
        stack = [written]
        while stack:
            expr = stack[-1]
            special = expr.op in _WRITTEN_ONLY or expr.op == "symbol"
            waiting = [] if special else [arg for arg in expr.args if arg not in done]
            if waiting:
                stack += waiting
            elif special:
                done[stack.pop()] = self._special(expr, binding)
            else:
                done[stack.pop()] = node(expr.op, *(done[arg] for arg in expr.args)) if expr.args else expr
        return done[written]

    def flat_size(self, written: Expr) -> int:
        """About how many operations the flat formula has, found without writing it out."""

        def visit(expr: Expr, sizes: list[int]) -> int:
            groups = self._summed_groups(expr) if expr.op == "sum" else ()
            return (1 + sum(sizes)) * math.prod(len(self.groups.get(group, "?")) for group in groups)

        return fold([written], visit)[0]

    def _special(self, expr: Expr, binding: Binding) -> Expr:
        match expr.op:
            case "symbol":
                return self._symbol(expr.name, binding)
            case "pi":
                return symbol("pi") if self.has_own_pi else expr
            case "index":
                return self._indexed(expr, binding)
            case "sum":
                return total(self.flat(expr.args[0], {**binding, **inner}) for inner in self._bindings(expr))
            case "call":
                return self.call(self.flat(expr.args[-1], binding).name, self.flat(expr.args[0], binding))
            case "date" if self.time_of:
                return number(self.time_of(expr.name))
            case "if":
                return self._choice(expr, binding)
            case "member" | "date":
                raise FormulaError(f"'{expr.name}' in quotes names a member, and belongs in square brackets")
        left, right = (self.flat(arg, binding) for arg in expr.args)
        difference = left - right if expr.op in (">=", "<") else right - left
        reached = node("step", difference) if names(difference) else number(evaluate([difference], {})[0] >= 0)
        return reached if expr.op in (">=", "<=") else ONE - reached

    def _choice(self, expr: Expr, binding: Binding) -> Expr:
        condition = self.flat(expr.args[0], binding)
        # A branch that a stage's number rules out may name a stage that does not exist.
        if condition in (ONE, ZERO):
            return self.flat(expr.args[1 if condition is ONE else 2], binding)
        return condition * self.flat(expr.args[1], binding) + (ONE - condition) * self.flat(expr.args[2], binding)

    def _symbol(self, name: str, binding: Binding) -> Expr:
        if name in binding:
            if not isinstance(member := binding[name], int):
                raise FormulaError(f"'{name}' is an index, and belongs in square brackets")
            return number(member)
        if name not in self.families:
            return symbol(name)
        groups = self.families[name]
        if all(f"#{place} {group}" in binding for place, group in enumerate(groups)):
            return symbol(member_name(name, (binding[f"#{place} {group}"] for place, group in enumerate(groups))))
        raise FormulaError(f"'{name}' has a value for each member. Write {name}[{', '.join(groups)}] or sum({name})")

    def _indexed(self, expr: Expr, binding: Binding) -> Expr:
        groups = self.families.get(expr.name)
        members = tuple(self._member(subscript, binding) for subscript in expr.args)
        if groups is None:
            return symbol(member_name(expr.name, members))
        if len(groups) != len(members):
            raise FormulaError(
                f"'{expr.name}' takes {len(groups)} subscript(s), as in {expr.name}[{', '.join(groups)}]"
            )
        for group, member in zip(groups, members, strict=True):
            known = list(map(str, self.groups[group]))
            if member in self.groups and member not in known:
                raise FormulaError(f"no member of '{member}' is meant here. Write sum({expr.name}), or name a member")
            if member not in known:
                hint = suggestion(member, known)
                if member.lstrip("-").isdigit():
                    hint = " Give the first or last stage an entry of its own."
                raise FormulaError(f"there is no {member_name(expr.name, members)}: '{group}' has no '{member}'.{hint}")
        return symbol(member_name(expr.name, members))

    def _member(self, subscript: Expr, binding: Binding) -> str:
        if subscript.op == "symbol" and subscript.name in binding:
            if binding[subscript.name] is None:
                name = subscript.name
                raise FormulaError(f"'{name}' is there twice. Name the two indices, as in [i in {name}, j in {name}]")
            return str(binding[subscript.name])
        if subscript.op in ("symbol", "member"):
            return subscript.name
        numbers = {name: member for name, member in binding.items() if isinstance(member, int)}
        if any(part.op in _WRITTEN_ONLY for part in walk([subscript])) or not names(subscript) <= numbers.keys():
            raise FormulaError("only numbered stages take arithmetic. Put a member such as '0-4' in single quotes")
        return f"{evaluate([subscript], numbers)[0]:g}"

    def _summed_groups(self, expr: Expr) -> tuple[str, ...]:
        if expr.name:
            return tuple(clause.split()[1] for clause in expr.name.split(","))
        shapes = {self.families[name] for name in names(expr.args[0]) if name in self.families}
        if len(shapes) != 1:
            raise FormulaError("sum needs to know what to add up. Write sum(I), or sum(I[j] for j in age)")
        return shapes.pop()

    def _bindings(self, expr: Expr) -> Iterator[Binding]:
        """Without `for`, the names that have no subscripts run through their members together."""
        groups = self._summed_groups(expr)
        for group in groups:
            if group not in self.groups:
                raise FormulaError(f"there is no group '{group}'.{suggestion(group, self.groups)}")
        indices = [clause.split()[0] for clause in expr.name.split(",") if clause]
        indices = indices or [f"#{place} {group}" for place, group in enumerate(groups)]
        for members in itertools.product(*(self.groups[group] for group in groups)):
            yield dict(zip(indices, members, strict=True))
