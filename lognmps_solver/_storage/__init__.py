"""File primitives: atomic writes, HDF5, NumPy archives and text decoding."""
