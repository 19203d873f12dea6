"""As much of solid_dmft as the launcher touches, on dcorelib, for machines without TRIQS.

Every impurity is the model `anderson` of the tests, or `two_orbitals` if the input has a [gw]. The folder
also holds the two modules of TRIQS that the launcher imports.
"""
