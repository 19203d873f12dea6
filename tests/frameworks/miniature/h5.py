from dcorelib.triqs_compat.h5 import HDFArchive

__all__ = ["HDFArchive"]
