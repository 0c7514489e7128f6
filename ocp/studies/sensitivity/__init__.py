"""Which parameters drive an output."""
