"""Figures of results and bath fits."""
