"""What is measured, its place in the one vector of averages, and every formula for Σ."""
