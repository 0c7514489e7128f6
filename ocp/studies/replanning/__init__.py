"""A new plan for the time that is left, when part of one has been carried out."""
