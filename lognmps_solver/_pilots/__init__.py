"""Choosing the bath, the order of modes and the basis, by cheap runs of any `Pilot`."""
