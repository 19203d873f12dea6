"""`evolve`: imaginary-time evolution of any chain, exchanged with quimb."""
