"""Profile-likelihood intervals, and a verdict on each estimate."""
