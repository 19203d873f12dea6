"""A finite-temperature quantum impurity solver."""
