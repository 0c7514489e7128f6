"""Tables of parameters and schedules, read against a model."""
