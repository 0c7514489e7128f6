"""The documents of `analyze`, `sensitivity`, `audit` and `reproduce`. Importing this registers them."""

from ocp.reports.papers import analysis, audit, reproduction, sensitivity

__all__ = ["analysis", "audit", "reproduction", "sensitivity"]
