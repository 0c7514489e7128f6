"""Sizes beyond which input is refused at once. Each is far above real use; docs/model-file.md lists them."""

FILE_BYTES = 2_000_000
FORMULA_CHARACTERS = 100_000
NESTING = 100
EXPONENT = 1_000
EXPANDED_OPERATIONS = 200_000
STATES = 1_000
CONTROLS = 1_000
HOLD_PERIODS = 5_000
STATES_TIMES_POINTS = 1_000_000
SCAN_ROWS = 100_000
