"""The methods that measure thermal averages, and Σ and G from those."""
