"""Kept for its import path."""

from ocp.solving.sweeping import sweep_on_printed as sweep_on_printed
