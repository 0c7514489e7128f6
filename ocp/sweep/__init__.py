"""The forward-backward sweep on the conditions of Pontryagin, by SciPy."""
