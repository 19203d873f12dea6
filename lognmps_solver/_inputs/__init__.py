"""Problem files: TOML and TRIQS archives. The formats are in doc/input.md."""

from .problem_file import ProblemFile, read_problem

__all__ = ["ProblemFile", "read_problem"]
