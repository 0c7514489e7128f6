"""All that the two methods share: the problem, its Hamiltonian, candidate optima, and the rule for meshes."""
