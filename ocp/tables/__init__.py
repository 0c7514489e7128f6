"""CSV and xlsx files as people save them: cells and numbers. Knows no model."""
