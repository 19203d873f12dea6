"""Imaginary-time evolution and DMRG for any MPO; nothing here knows of impurities."""
