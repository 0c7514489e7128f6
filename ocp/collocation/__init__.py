"""A model as a Pyomo.DAE problem, solved by IPOPT for controls and costates."""
