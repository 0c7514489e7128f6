"""Tables of parameters and schedules, however they were saved."""
