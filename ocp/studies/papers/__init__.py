"""A paper's whole study, with its claims."""
