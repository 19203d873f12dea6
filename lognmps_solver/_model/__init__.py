"""The Hamiltonian: operators, the problem, its symmetries and its MPO."""
