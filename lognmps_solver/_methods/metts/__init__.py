"""METTS: walks, samples, their corrections, and the estimate from those."""
