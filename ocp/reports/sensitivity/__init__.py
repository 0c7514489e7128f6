"""The report on a sensitivity analysis."""
