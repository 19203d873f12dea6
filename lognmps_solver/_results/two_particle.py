"""The three- and four-point functions of a result, at any times and Matsubara frequencies."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._hybridization.frequencies import SIX_DIGITS, imaginary_parts
from .._model.operators import Operator
from .._model.problem import ImpurityProblem
from .._multipoint.functions import Deviation, Green, TwoParticle, is_odd
from .._multipoint.legs import Blocks, on_legs
from .._multipoint.quadrature import ByRate
from .._multipoint.traces import Traces
from .._tensors.tensor import Array
from .._validation.arrays import finite_array
from .._validation.choices import checked_choice
from .._validation.limits import MAX_VALUES, check_limit

ByBlock = Callable[[Array], Mapping[str, Array]]

_HIGHEST = 2**40
"""In units of πT."""
_CHUNK = 2**21
"""Values that are found at once. Finding them takes some twenty times their memory."""


class Greens(NamedTuple):
    """The members of a result."""

    iw: ByBlock
    iw_error: ByBlock
    tau: ByBlock
    tau_error: ByBlock


def green_of(function: ByBlock, beta: float) -> Green:
    @cache
    def of_block(block: str) -> ByRate:
        return ByRate(lambda rates: function(1j * np.pi / beta * rates)[block])

    def green(block: str, rates: Array) -> Array:
        distinct, which = np.unique(rates, return_inverse=True)
        return of_block(block)(distinct)[which]

    return green


class Multipoint:
    """<T A(τ1) B(τ2) C(0)> or <T A(τ1) B(τ2) C(τ3) D(0)>, with nothing subtracted.

    Every method takes one argument for each operator but the last. They are broadcast against each other.

    >>> probe = {"x": (ls.c_dag("up", 0), ls.c("up", 0), ls.n("dn", 0))}
    >>> function = ls.solve(problem, multipoint=probe, verbosity=0).multipoint["x"]
    >>> function.iw(-iw[:5], iw[:5]).shape
    (5,)
    """

    def __init__(self, traces: Traces, operators: Sequence[Operator], deviation: Deviation) -> None:
        """Not for users."""
        self._traces, self._operators, self._deviation = traces, operators, deviation

    def tau(self, *times: ArrayLike) -> Array:
        """For times from 0 to β. Of two equal ones the first counts as later."""
        shape, flat = _times(self._traces.dlr.beta, self._counted(times))
        return self._traces.in_time(self._operators, flat, False).reshape(shape)

    def tau_error(self, *times: ArrayLike) -> Array:
        """The error of `tau`."""
        return np.full(_times(self._traces.dlr.beta, self._counted(times))[0], self._deviation.tau)

    def iw(self, *frequencies: ArrayLike) -> Array:
        """The integral of exp(iω1 τ1 + iω2 τ2 + ...) times it, over [0, β] in each time.

        The frequencies are imaginary numbers: fermionic for an odd operator, and else bosonic.
        """
        shape, rates = self._rates(frequencies)
        return self._traces.in_frequency(self._operators, [*rates, -np.sum(rates, axis=0)], False).reshape(
            shape
        )

    def iw_error(self, *frequencies: ArrayLike) -> Array:
        """The error of `iw`."""
        return np.full(self._rates(frequencies)[0], self._deviation.iw)

    def _rates(self, frequencies: Sequence[ArrayLike]) -> tuple[tuple[int, ...], list[Array]]:
        named = {f"frequency {k + 1}": x for k, x in enumerate(self._counted(frequencies))}
        return _rates(self._traces.dlr.beta, named, list(map(is_odd, self._operators[:-1])))

    def _counted(self, arguments: Sequence[ArrayLike]) -> Sequence[ArrayLike]:
        if len(arguments) != (count := len(self._operators)) - 1:
            raise InputError(
                f"a function of {count} operators takes {count - 1} arguments, not {len(arguments)}"
            )
        return arguments


class TwoParticleFunction:
    """G2[a, b, c, d] = <T c†_a(τ1) c_b(τ2) c†_c(τ3) c_d(0)> of two blocks A and B, as CT-HYB defines it.

    The three arguments of a method are broadcast against each other, and the four orbitals follow as the last
    axes. Frequencies are imaginary numbers: a bosonic ω, and the fermionic ν and ν′. doc/two_particle.md has
    their phases. Keywords:

        channel: "ph" or "pp".
        order: "AABB" puts a and b in A, and c and d in B. "ABBA" puts a and d in A, and b and c in B.
        connected: Whether to subtract the two products of G.

    >>> g2 = ls.solve(problem, two_particle=True, verbosity=0).two_particle["up", "dn"]
    >>> g2.iw(0, iw[:5, None], iw[:5], connected=True).shape
    (5, 5, 1, 1, 1, 1)
    """

    def __init__(
        self,
        problem: ImpurityProblem,
        blocks: Blocks,
        traces: Traces,
        deviation: Deviation,
        greens: Greens,
        is_improved: bool,
    ) -> None:
        """Not for users."""
        self._beta, self._traces, self._deviation, self._greens = problem.beta, traces, deviation, greens
        self._function, self._is_improved = (
            TwoParticle(problem, blocks, green_of(greens.iw, problem.beta)),
            is_improved,
        )

    def iw(
        self,
        omega: ArrayLike,
        nu: ArrayLike,
        nu2: ArrayLike,
        *,
        channel: str = "ph",
        order: str = "AABB",
        connected: bool = False,
    ) -> Array:
        """G2 in frequency, in 1/energy³."""

        def values(rates: list[Array]) -> Array:
            own = self._function.connected(self._traces, rates)
            return (
                own
                if connected
                else own + np.subtract(*self._function.disconnected(rates, self._function.greens(rates)))
            )

        return self._on_box(values, (omega, nu, nu2), channel, order, -1)

    def iw_error(
        self,
        omega: ArrayLike,
        nu: ArrayLike,
        nu2: ArrayLike,
        *,
        channel: str = "ph",
        order: str = "AABB",
        connected: bool = False,
    ) -> Array:
        """The error of `iw`."""
        return self._on_box(lambda rates: self._errors(rates, connected), (omega, nu, nu2), channel, order, 1)

    def vertex(
        self, omega: ArrayLike, nu: ArrayLike, nu2: ArrayLike, *, channel: str = "ph", order: str = "AABB"
    ) -> Array:
        """The full vertex F, an energy: the connected part is -G G F G G. For U n↑ n↓ it tends to U.

        Without the option `vertex` it is found by dividing by G, and its error grows with the frequency.
        """

        def values(rates: list[Array]) -> Array:
            if self._is_improved:
                return self._function.legs.vertex(self._traces, rates)
            return -on_legs(self._inverses(rates), self._function.connected(self._traces, rates))

        return self._on_box(values, (omega, nu, nu2), channel, order, -1)

    def vertex_error(
        self, omega: ArrayLike, nu: ArrayLike, nu2: ArrayLike, *, channel: str = "ph", order: str = "AABB"
    ) -> Array:
        """The error of `vertex`."""

        def errors(rates: list[Array]) -> Array:
            if self._is_improved:
                return np.full((len(rates[0]), *self._function.legs.shape), self._deviation.vertex)
            return on_legs(list(map(np.abs, self._inverses(rates))), self._errors(rates, True))

        return self._on_box(errors, (omega, nu, nu2), channel, order, 1)

    def tau(
        self,
        tau1: ArrayLike,
        tau2: ArrayLike,
        tau3: ArrayLike,
        *,
        order: str = "AABB",
        connected: bool = False,
    ) -> Array:
        """G2 for times from 0 to β. Of two equal ones the first counts as later."""
        shape, times, legs = self._times((tau1, tau2, tau3), order)
        operators = [self._function.legs.operators[k] for k in legs]
        values = np.transpose([self._traces.in_time(each, times, True) for each in product(*operators)])
        values = values.reshape(-1, *shape[-4:])
        if not connected:
            values = values + np.subtract(*self._products(self._signed_g, times, legs))
        return values.reshape(shape)

    def tau_error(
        self,
        tau1: ArrayLike,
        tau2: ArrayLike,
        tau3: ArrayLike,
        *,
        order: str = "AABB",
        connected: bool = False,
    ) -> Array:
        """The error of `tau`."""
        shape, times, legs = self._times((tau1, tau2, tau3), order)

        def widened(width: int) -> Array:
            def size(block: str, tau: Array, wrapped: Array) -> Array:
                return np.abs(self._greens.tau(tau)[block]) + width * self._greens.tau_error(tau)[block]

            return np.sum(self._products(size, times, legs), axis=0).reshape(shape)

        return np.hypot(self._deviation.tau, np.zeros(shape) if connected else widened(1) - widened(0))

    def _errors(self, rates: list[Array], connected: bool) -> Array:
        function, deviation = self._function, self._deviation
        own = np.minimum(deviation.iw, deviation.tail * function.envelope(rates)).reshape(-1, 1, 1, 1, 1)
        from_g = function.from_g(
            rates, function.connected(self._traces, rates), green_of(self._greens.iw_error, self._beta)
        )
        return np.hypot(own, np.linalg.norm(from_g[int(connected) :], axis=0))

    def _inverses(self, rates: list[Array]) -> list[Array]:
        return list(map(np.linalg.inv, self._function.greens(rates)))

    def _on_box(
        self,
        function: Callable[[list[Array]], Array],
        frequencies: Sequence[ArrayLike],
        channel: str,
        order: str,
        sign: int,
    ) -> Array:
        """ABBA is AABB with the two annihilators exchanged, times the `sign`."""
        sizes, legs = self._function.legs.shape, _legs(order)
        named = dict(zip(("omega", "nu", "nu2"), frequencies, strict=True))
        shape, (omega, nu, nu2) = _rates(self._beta, named, (False, True, True), math.prod(sizes))
        if checked_choice(channel, "channel", ("ph", "pp")) == "ph":
            rates = -nu, nu + omega, -nu2 - omega, nu2
        else:
            rates = -nu, omega - nu2, nu - omega, nu2
        parts = [function([rates[k][some] for k in legs]) for some in _chunks(len(nu), math.prod(sizes))]
        values = np.concatenate(parts or [np.zeros((0, *sizes))]).transpose(0, *(1 + k for k in legs))
        return sign ** (order == "ABBA") * values.reshape(*shape, *values.shape[1:])

    def _times(
        self, times: Sequence[ArrayLike], order: str
    ) -> tuple[tuple[int, ...], list[Array], tuple[int, ...]]:
        sizes = [self._function.legs.shape[k] for k in _legs(order)]
        shape, flat = _times(self._beta, times, math.prod(sizes))
        return (*shape, *sizes), flat, _legs(order)

    def _signed_g(self, block: str, tau: Array, wrapped: Array) -> Array:
        return (1 - 2 * wrapped)[:, None, None] * self._greens.tau(tau)[block]

    def _products(
        self, g: Callable[[str, Array, Array], Array], times: list[Array], legs: Sequence[int]
    ) -> list[Array]:
        """G_ba G_dc and G_da G_bc. `g` takes times within [0, β], and which of them were negative."""
        blocks, times = [self._function.legs.blocks[k] for k in legs], [*times, 0 * times[0]]

        def line(to: int, start: int) -> Array:
            if blocks[to] != blocks[start]:
                return np.zeros((len(times[0]), *(self._function.legs.shape[legs[k]] for k in (to, start))))
            apart = times[to] - times[start]
            wrapped = apart <= 0 if start < to else apart < 0
            distinct, which = np.unique([apart + self._beta * wrapped, wrapped], axis=1, return_inverse=True)
            return g(blocks[to], *distinct)[which.ravel()]

        return [
            np.einsum("pba,pdc->pabcd", line(1, 0), line(3, 2)),
            np.einsum("pda,pbc->pabcd", line(3, 0), line(1, 2)),
        ]


def _legs(order: str) -> tuple[int, ...]:
    return (0, 1, 2, 3) if checked_choice(order, "order", ("AABB", "ABBA")) == "AABB" else (0, 3, 2, 1)


def _broadcast(arrays: Sequence[Array], elements: int) -> tuple[tuple[int, ...], list[Array]]:
    try:
        shape = np.broadcast_shapes(*(each.shape for each in arrays))
    except ValueError:
        raise InputError(
            f"the shapes {[each.shape for each in arrays]} cannot be broadcast together"
        ) from None
    check_limit(math.prod(shape) * elements, MAX_VALUES, f"values on a box of shape {shape}")
    return shape, [np.broadcast_to(each, shape).ravel() for each in arrays]


def _times(beta: float, times: Sequence[ArrayLike], elements: int = 1) -> tuple[tuple[int, ...], list[Array]]:
    arrays = [finite_array(each, "a time") for each in times]
    if any(x.imag.any() or np.any(np.abs(x.real - beta / 2) > beta * (0.5 + 1e-9)) for x in arrays):
        raise InputError(f"the times must be real numbers between 0 and beta = {beta:g}")
    return _broadcast([np.clip(each.real, 0, beta) for each in arrays], elements)


def _rates(
    beta: float, frequencies: Mapping[str, ArrayLike], odd: Sequence[bool], elements: int = 1
) -> tuple[tuple[int, ...], list[Array]]:
    arrays = []
    for (name, given), is_fermionic in zip(frequencies.items(), odd, strict=True):
        multiples = imaginary_parts(finite_array(given, name)) * beta / np.pi
        rates = 2 * np.rint((multiples - is_fermionic) / 2) + is_fermionic
        if np.any(np.abs(multiples - rates) > SIX_DIGITS * (1 + np.abs(rates))):
            kind = "fermionic Matsubara frequencies iπ(2n + 1)/β" if is_fermionic else "bosonic ones, 2πin/β"
            raise InputError(f"{name} must hold {kind}, of beta = {beta:g}")
        if np.any(np.abs(rates) > _HIGHEST):
            raise InputError(f"{name} is too high for beta = {beta:g}")
        arrays.append(rates.astype(np.int64))
    return _broadcast(arrays, elements)


def _chunks(count: int, elements: int) -> Iterator[slice]:
    step = max(_CHUNK // elements, 2**16)
    return (slice(start, start + step) for start in range(0, count, step))
