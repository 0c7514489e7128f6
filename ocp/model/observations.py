"""What a surveillance system counts, in the terms of a model."""

from dataclasses import dataclass

from ocp.model.parts import Formula


@dataclass(frozen=True)
class Observation:
    """`kind` is `level`, `new` or `cumulative`. `spread` is the noise's `dispersion` or `sd`, in the parameters."""

    name: str
    kind: str
    formula: Formula
    noise: str
    spread: Formula | None
    column: str
    period: float | None = None
    dated: str = "end"
    description: str = ""
