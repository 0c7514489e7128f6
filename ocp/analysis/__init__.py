"""R0, equilibria and elasticities."""
