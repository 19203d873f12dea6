"""The forms in which Δ is given, cleaned and evaluated."""
