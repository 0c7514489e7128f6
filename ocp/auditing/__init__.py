"""The optimality conditions that an author states, set against derived ones."""
