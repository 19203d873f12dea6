"""G2 with its two fermionic frequencies turned into degrees of Legendre polynomials:

    G2(ω_m, l, l′) = Σ T(2n + m + 1, l) G2(ω_m, ν_n, ν_n′) T*(2n′ + m + 1, l′).

The product of two separate sums over G converges slowly, but it is a product of G_l. The other products of G
lie on a line of (n, n′), which is cheap to follow far. The connected part is summed over growing squares.
"""

import math
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import spherical_jn

from .._errors import ConvergenceWarning
from .._results.result import Result
from .._results.two_particle import TwoParticleFunction
from .._tensors.tensor import Array
from .._validation.arrays import largest
from .boxes import Pair, on_legs
from .transforms import g_legendre

_SHARE = 0.3
"""Of the tolerance, for the connected part outside the last square."""
_GROWTH = 1.5
"""Of a square's side. Each step then costs about as much as all before it."""
_FALL = _GROWTH**-2, 0.9
"""The range of the ratio between successive steps. The terms fall as 1/n³ in the end, or faster."""
_WIDEST = 2048
"""Half the side of the last square. It takes minutes for each ω."""
_AT_ONCE = 2**20
"""Values of G2 that are held together."""


def fill_legendre(data: dict[Pair, Array], result: Result, channel: str, order: str) -> None:
    """Each array is [m, l, l′, a, b, c, d], with m = 0 in the middle."""
    beta, count = result.problem.beta, len(next(iter(data.values())))
    indices = range(-(count // 2), count // 2 + 1)
    for pair, values in data.items():
        _add_products(values, result, on_legs(pair, order), channel, indices)
    allowed = _SHARE * result.options["tolerance"] * max(map(largest, data.values()))
    missing = 0.0
    for pair, values in data.items():
        for m, own in zip(indices, values, strict=True):
            part = partial(_rectangle, result.two_particle[pair], beta, channel, order, m, own.shape)
            missing = max(missing, _add_connected(own, part, _centre(channel, m), len(own) + abs(m), allowed))
    if missing > allowed:
        text = f"G2_iwll_{channel} lacks about {missing:.1e} from frequencies beyond the first {_WIDEST}"
        warnings.warn(text, ConvergenceWarning, stacklevel=2)


def _transform(m: int, n: Array, count: int) -> Array:
    """T(2n + m + 1, l) as [n, l]."""
    odd, degree = (2 * n + m + 1)[:, None], np.arange(count)
    bessel = spherical_jn(degree, np.pi / 2 * np.abs(odd)) * np.where(odd < 0, -1, 1) ** degree
    return np.sqrt(2 * degree + 1) * 1j ** ((odd + degree) % 4) * bessel


def _centre(channel: str, m: int) -> int:
    """The n midway between those at which a leg has its lowest frequency."""
    return (m if channel == "pp" else -m) // 2


def _add_products(
    values: Array, result: Result, blocks: tuple[str, ...], channel: str, indices: range
) -> None:
    """β δ G_ba G_dc - β δ G_da G_bc. A line's terms fall as 1/n⁴: those beyond `reach` add up to less than
    `count` β³ / (300 reach³), and the largest value is at least β over the squared width of the spectrum."""
    beta, count, (a, b, c, d) = result.problem.beta, values.shape[1], blocks
    width = beta * largest(result._record.dlr.poles)
    reach = math.ceil((count * width**2 / result.options["tolerance"]) ** (1 / 3)) + count + len(indices)
    n, top = np.arange(-reach, reach), reach + len(indices)
    g = result.g_iw(1j * np.pi / beta * (2 * np.arange(-top, top) + 1))

    def line(left: Array, right: Array, legs: str, first: Array, second: Array) -> Array:
        products = np.einsum(f"{legs}->nabcd", first, second)
        return beta * np.array([np.tensordot(right.conj().T * row, products, 1) for row in left.T])

    for m, own in zip(indices, values, strict=True):
        t, mirrored = _transform(m, n, count), m - 1 - n
        if a == d:
            own -= line(t, t, "nda,nbc", g[a][top + n], g[b][top + (mirrored if channel == "pp" else n + m)])
        if a == b and channel == "pp":
            own += line(t, _transform(m, mirrored, count), "nba,ndc", g[a][top + n], g[c][top + mirrored])
        elif a == b and m == 0:
            g_l = g_legendre(result, count)
            own -= beta * np.einsum("l,lba,kdc->lkabcd", (-1.0) ** np.arange(count), g_l[a], g_l[c])


def _add_connected(
    values: Array, part: Callable[[Array, Array], Array], centre: int, half: int, allowed: float
) -> float:
    """Returns an estimate of what is left out, from the geometric series of the last two steps."""
    inner = centre + np.arange(-half, half)
    values += part(inner, inner)
    last = 0.0
    while True:
        half = math.ceil(_GROWTH * half) + 2
        outer = centre + np.arange(-half, half)
        rim = np.setdiff1d(outer, inner)
        step, inner = part(rim, outer) + part(inner, rim), outer
        values += step
        fall, last = np.clip(largest(step) / last if last else 1.0, *_FALL), largest(step)
        if (missing := last * fall / (1 - fall)) <= allowed or half >= _WIDEST:
            return missing


def _rectangle(
    function: TwoParticleFunction,
    beta: float,
    channel: str,
    order: str,
    m: int,
    shape: tuple[int, ...],
    rows: Array,
    columns: Array,
) -> Array:
    """The connected part's terms with these n and n′."""
    total, unit = np.zeros(shape, complex), 1j * np.pi / beta
    right = _transform(m, columns, shape[0]).conj()
    pieces = math.ceil(len(rows) * len(columns) * math.prod(shape[2:]) / _AT_ONCE)
    for some in np.array_split(rows, min(pieces, len(rows))):
        frequencies = 2 * m * unit, unit * (2 * some[:, None] + 1), unit * (2 * columns + 1)
        g2 = function.iw(*frequencies, channel=channel, order=order, connected=True)
        total += np.einsum("nl,np...,pk->lk...", _transform(m, some, shape[0]), g2, right, optimize=True)
    return total
