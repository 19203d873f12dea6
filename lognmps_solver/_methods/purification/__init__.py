"""Purification, on a ladder of rising bond dimensions."""
