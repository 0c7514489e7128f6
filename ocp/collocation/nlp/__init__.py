"""Any smooth Pyomo model as a nonlinear program for IPOPT."""
