"""Imaginary-time evolution and DMRG for any MPO. Nothing here knows of impurities."""
