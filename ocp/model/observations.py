"""What a surveillance system counts, in the terms of a model."""

from dataclasses import dataclass

from ocp.model.parts import Formula

COUNTING_NOISES = ("poisson", "negative-binomial")


@dataclass(frozen=True)
class Observation:
    """`kind` is `level`, `new` or `cumulative`. `spread` is the noise's `dispersion` or `sd`, in the parameters.

    `column` and `dated` are empty where the file leaves them out. `where` has pairs of a column and a value, which pick
    this observation's rows from a table in long form. `members` are its subscripts, if it belongs to a group.
    """

    name: str
    kind: str
    formula: Formula
    noise: str
    spread: Formula | None
    column: str = ""
    period: float | None = None
    dated: str = ""
    description: str = ""
    where: tuple[tuple[str, str], ...] = ()
    members: tuple[str, ...] = ()

    @property
    def is_count(self) -> bool:
        return self.noise in COUNTING_NOISES
