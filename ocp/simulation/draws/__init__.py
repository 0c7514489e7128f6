"""One schedule under many draws of the parameters."""
