"""A table, a formula or a whole document in each file format."""
