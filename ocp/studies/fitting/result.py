"""The result of a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ocp.formulas.numeric import Array
from ocp.model.model import Model
from ocp.result import Result
from ocp.studies.fitting.curves import FittedSeries
from ocp.studies.fitting.intervals.estimates import Estimate
from ocp.studies.fitting.posterior import Quantiles, Sample

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Starts:
    """How many starts were `tried`, how many `agreed` on the maximum, and at how many the model `failed` to run."""

    tried: int
    agreed: int
    failed: int


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """`model` has the estimates in place, ready for `solve` and `compare`.

    `estimates[name]` has `value`, `low`, `high`, `identifiable` and `verdict`, for the names that were `fitted` and for
    each parameter that is a formula in them. `combinations` has the formulas that verdicts name and the model lacks.
    `notes` say how the data were read, and `warnings` what may make the result wrong.
    """

    model: Model
    fitted: tuple[str, ...]
    estimates: dict[str, Estimate]
    combinations: dict[str, Estimate]
    log_likelihood: float
    starts: Starts
    series: tuple[FittedSeries, ...]
    sample: Sample | None
    drawn: dict[str, Array]
    origin: str
    options: dict[str, Any]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def values(self) -> dict[str, float]:
        """The estimate of each fitted name, for `Model.with_values`."""
        return {name: self.estimates[name].value for name in self.fitted}

    @property
    def points(self) -> int:
        return sum(len(one.expected) for one in self.series)

    @property
    def aic(self) -> float:
        return 2 * len(self.fitted) - 2 * self.log_likelihood

    @property
    def posterior(self) -> dict[str, Quantiles]:
        """`low`, `median` and `high` by name. Empty unless draws were asked for."""
        return self.sample.quantiles if self.sample else {}

    @property
    def converged(self) -> bool | None:
        """Whether R-hat and the effective size accept the draws. None without draws."""
        return self.sample.converged if self.sample else None

    @property
    def table(self) -> pd.DataFrame:
        """The estimates, by name."""
        import pandas as pd

        return pd.DataFrame(self._brief()[1]).set_index("name")

    @property
    def draws(self) -> pd.DataFrame | None:
        """A column for each fitted name, and a row for each draw. Check `converged` before using them."""
        import pandas as pd

        return pd.DataFrame(self.drawn) if self.sample else None

    @property
    def predictions(self) -> pd.DataFrame:
        """A row for each observed value, with what the model expects, its predictive band and the residual."""
        import pandas as pd

        return pd.DataFrame(self.prediction_columns())

    def prediction_columns(self) -> dict[str, Array]:
        """The columns of `predictions`, as arrays."""
        parts = [
            {
                "observation": np.full(len(one.expected), one.observed.observation.name),
                "row": one.observed.rows,
                "from": one.observed.starts,
                "t": one.observed.ends,
                "observed": one.observed.values,
                "expected": one.expected,
                "low": one.low,
                "high": one.high,
                "residual": one.residuals,
            }
            for one in self.series
        ]
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}

    def to_dict(self) -> dict[str, Any]:
        found = {
            "model": self.model.name,
            **{name: getattr(self, name) for name in ("log_likelihood", "aic", "points")},
            "fitted": list(self.fitted),
            "estimates": {name: _record(estimate) for name, estimate in self.estimates.items()},
            "combinations": {name: _record(estimate) for name, estimate in self.combinations.items()},
            "starts": asdict(self.starts),
        }
        if self.sample:
            found["posterior"] = {name: _finite(asdict(quantiles)) for name, quantiles in self.posterior.items()}
            keys = ("converged", "r_hat", "effective_size", "steps", "walkers")
            found["sampling"] = _finite({"draws": len(self.sample.z), **{k: getattr(self.sample, k) for k in keys}})
        return found | {"notes": list(self.notes), "warnings": list(self.warnings)}

    def _brief(self) -> tuple[Sequence[str], Sequence[Mapping[str, object]]]:
        summary = (
            f"{self.model.name}: log-likelihood {self.log_likelihood:.3f} on {self.points:,} points; "
            f"{self.starts.agreed} of {self.starts.tried} starts agreed"
        )
        rows = [
            {"name": name, "value": e.value, "low": e.low, "high": e.high, "verdict": e.verdict}
            for name, e in (self.estimates | self.combinations).items()
        ]
        reasons = [f"{name}: {estimate.reason}." for name, estimate in self.estimates.items() if estimate.reason]
        return [summary, *reasons, *self.warnings], rows


def _record(estimate: Estimate) -> dict[str, Any]:
    keys = ("value", "low", "high", "identifiable", "verdict", "reason", "combination")
    return _finite({key: getattr(estimate, key) for key in keys}) | {"open_ends": list(estimate.open_ends)}


def _finite(record: dict[str, Any]) -> dict[str, Any]:
    return {
        key: None if isinstance(entry, float) and not np.isfinite(entry) else entry for key, entry in record.items()
    }
