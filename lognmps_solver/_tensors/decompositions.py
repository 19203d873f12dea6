"""Dense decompositions that survive a failure of LAPACK's fast driver."""

import numpy as np
import scipy.linalg

from .._errors import NumericalError
from .tensor import Array


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD. If divide and conquer fails, QR iteration is tried."""
    if not np.isfinite(matrix).all():
        raise NumericalError("a NaN or an infinity appeared in a singular value decomposition")
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        pass
    try:
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    except np.linalg.LinAlgError as error:
        raise NumericalError("LAPACK could not find singular values with either driver") from error
