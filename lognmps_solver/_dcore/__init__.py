"""Keeps `python -m lognmps_solver._dcore.launcher` working, which a released example used."""
