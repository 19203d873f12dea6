"""Fits poles to Δ or to a Weiss field."""
