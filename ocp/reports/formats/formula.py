"""An equation as plain text and as MathML."""

from ocp.formulas import mathml
from ocp.formulas.printing import size, text
from ocp.printable import printable
from ocp.reports.document import Equation


def equation_text(equation: Equation) -> str:
    left = printable(equation.left)
    right = mathml.TOO_LONG if size(equation.right) > mathml.LONGEST else text(equation.right)
    return f"{f'd{left}/dt' if equation.rate else left} = {right}"


def equation_markup(equation: Equation) -> str:
    return mathml.equation(equation.left, equation.right, equation.rate)
