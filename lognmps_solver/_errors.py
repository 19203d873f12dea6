"""The exceptions and warnings that users may want to catch."""


class InputError(ValueError):
    """The problem, an option or a file is not acceptable. The message names the cause."""


class NumericalError(ArithmeticError):
    """The calculation produced a NaN or an infinity, or LAPACK failed with every driver."""


class ConvergenceWarning(UserWarning):
    """A result misses its tolerance or fails a physical check."""
