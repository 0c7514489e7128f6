"""The entry points: optimise a policy, or replay given controls."""
