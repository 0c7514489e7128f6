"""Entries that are valid, and yet so unlikely to be meant that every answer should say so."""

from ocp.formulas.numeric import evaluate
from ocp.model.calendar import days_in
from ocp.model.model import Model

# Guidelines discount at 1.5 to 10 % a year. 3 % a month, the mildest slip of the unit, is 36 %.
MOST_YEARLY_DISCOUNT = 0.25


def slips(model: Model) -> list[str]:
    rate = float(evaluate([model.cost.discount.expr], model.values)[0])
    days = days_in(model.time_unit) if model.time_unit or model.calendar else None
    if days is None or rate * 365.25 / days <= MOST_YEARLY_DISCOUNT:
        return []
    unit, in_a_year = model.time_unit or "day", 365.25 / days
    if in_a_year == 1:
        mend = f" For {rate:g} %, write discount = {rate / 100:g}." if rate >= 1 else ""
        return [f"The discount is {100 * rate:,.3g} % a year, so later costs hardly count.{mend}"]
    yearly = rate / 100 if rate >= 1 else rate
    return [
        f"The discount is {100 * rate:,.3g} % a {unit.removesuffix('s')}, or {100 * rate * in_a_year:,.0f} % a year, "
        "which is far above any guideline. "
        f'For {100 * yearly:.3g} % a year, write discount = "{yearly:g}/{in_a_year:.0f}".'
    ]
