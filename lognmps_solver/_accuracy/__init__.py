"""The loop that meets a tolerance, the law of convergence, costs and statistics. No MPI, no output."""
