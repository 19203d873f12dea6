"""Every formula for Σ. They agree for exact averages, and differ in how they amplify errors.

`parts` are the matrices [[G, F_R], [F_L, I]] at some frequencies: the correlators of d and q = [d, h_int].
"""

import numpy as np

from .._tensors.tensor import Array


def split(parts: Array) -> tuple[Array, Array, Array, Array]:
    """G, F_R, F_L and I."""
    n = parts.shape[-1] // 2
    return parts[..., :n, :n], parts[..., :n, n:], parts[..., n:, :n], parts[..., n:, n:]


def kugler(parts: Array) -> Array:
    """Σ - Σ_H = I - F_L G⁻¹ F_R (Kugler, Phys. Rev. B 105, 245132), which alone has the right tail."""
    g, right, left, both = split(parts)
    return both - (left * right / g if g.shape[-1] == 1 else left @ np.linalg.solve(g, right))


def ratio(parts: Array) -> Array:
    """Σ = (F_L G⁻¹ + G⁻¹ F_R) / 2."""
    g, right, left, _ = split(parts)
    return divided(left, right, g)


def direct(weiss: Array, g: Array) -> Array:
    """Σ = G0⁻¹ - G⁻¹."""
    return weiss - inverse(g)


def inverse_g0(iw: Array, level: Array, delta: Array) -> Array:
    return iw[:, None, None] * np.eye(len(level)) - level - delta


def divided(left: Array, right: Array, g: Array) -> Array:
    """X, from measurements of X G and of G X."""
    if g.shape[-1] == 1:
        return (left + right) / (2 * g)
    inverted = inverse(g)
    return (left @ inverted + inverted @ right) / 2


def inverse(matrices: Array) -> Array:
    """For one orbital, a division is many times faster than LAPACK."""
    return 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)


def residuals(parts: Array, hartree: Array, weiss: Array, typical: Array, unit: float) -> tuple[Array, Array]:
    """What is left of the equations of motion G0⁻¹ G = 1 + F_L and G0⁻¹ F_R = Σ_H + I.

    The second is freed of what the first implies at a `typical` Σ. With `unit` zero in place of one, both
    are linear, and hold for a displacement.
    """
    g, right, left, both = split(parts)
    first = weiss @ g - left - unit * np.eye(g.shape[-1])
    return first, weiss @ right - both - hartree - first @ typical
