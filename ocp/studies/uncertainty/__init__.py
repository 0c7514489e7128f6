"""One plan for many draws of the parameters, and what their spread changes."""
