"""The interface of TRIQS's impurity solvers. doc/triqs.md describes it."""
