"""Reads a hybridization function from a text table."""
