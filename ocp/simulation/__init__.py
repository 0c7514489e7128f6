"""A schedule of controls in, a trajectory and totals out, by SciPy."""
