"""The report on one solution."""
