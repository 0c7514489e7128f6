"""R0, equilibria, elasticities, and the audit of stated formulas."""
