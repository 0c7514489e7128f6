"""A model as data: its file, expressions and policies. Knows no solver."""
