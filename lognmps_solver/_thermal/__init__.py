"""Thermal averages: METTS, purification, correlators and their statistics."""
