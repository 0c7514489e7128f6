"""How likely the data are at given values of what is fitted, with exact derivatives."""
