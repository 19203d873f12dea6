"""The anomalous parts of G and Σ."""

from numpy.typing import ArrayLike

from .._model.nambu import Pair
from .solution import Blocks, ByPair
from .spectra import Spectra


class Anomalous:
    """The upper right parts of the Nambu matrices, as `Result.anomalous` holds them.

    Its G is F_ij(τ) = -<T c(a,i)(τ) c(b,j)(0)> for the pair of blocks (a, b). Each member takes the arguments
    of the one of `Result` with its name, and returns the same shape in a dict by pair. That is empty for a
    problem without pairs.

    >>> dot = ls.ImpurityProblem(10.0, {"up": 0, "dn": 0}, pair_field={("up", "dn"): 0.5})
    >>> anomalous = ls.solve(dot, verbosity=0).anomalous
    >>> anomalous.g_tau([0.0])["up", "dn"].round(3)
    array([[[-0.493]]])
    """

    def __init__(self, result: Spectra) -> None:
        """Not for users."""
        self._nambu, self._pairs = result._solved, result.problem._pairs

    def g_iw(self, iw: ArrayLike) -> ByPair:
        """F at Matsubara frequencies of either sign."""
        return corners(self._nambu.g_iw(iw), self._pairs)

    def g_iw_error(self, iw: ArrayLike) -> ByPair:
        """The error of each element of `g_iw`."""
        return corners(self._nambu.g_iw_error(iw), self._pairs)

    def sigma_iw(self, iw: ArrayLike) -> ByPair:
        """The anomalous Σ with its Hartree term, and without `pair_field`."""
        return corners(self._nambu.sigma_iw(iw), self._pairs)

    def sigma_iw_error(self, iw: ArrayLike) -> ByPair:
        """The error of each element of `sigma_iw`."""
        return corners(self._nambu.sigma_iw_error(iw), self._pairs)

    def g_tau(self, tau: ArrayLike) -> ByPair:
        """F(τ), which is minus the pair amplitude at τ = β."""
        return corners(self._nambu.g_tau(tau), self._pairs)

    def g_tau_error(self, tau: ArrayLike) -> ByPair:
        """The error of each element of `g_tau`."""
        return corners(self._nambu.g_tau_error(tau), self._pairs)

    @property
    def sigma_moments(self) -> ByPair:
        """The anomalous Σ tends to moments[0] + moments[1] / iω."""
        return corners(self._nambu.sigma_moments, self._pairs)

    @property
    def sigma_moments_error(self) -> ByPair:
        """The error of each element of `sigma_moments`."""
        return corners(self._nambu.sigma_moments_error, self._pairs)

    def g_w(self, omega: ArrayLike, broadening: float = 0.0) -> ByPair:
        """The retarded F."""
        return corners(self._nambu.g_w(omega, broadening), self._pairs)

    def g_w_error(self, omega: ArrayLike, broadening: float = 0.0) -> ByPair:
        """The half-width of the band of `g_w`."""
        return corners(self._nambu.g_w_error(omega, broadening), self._pairs)

    def sigma_w(self, omega: ArrayLike, broadening: float = 0.0) -> ByPair:
        """The retarded anomalous Σ."""
        return corners(self._nambu.sigma_w(omega, broadening), self._pairs)

    def sigma_w_error(self, omega: ArrayLike, broadening: float = 0.0) -> ByPair:
        """The half-width of the band of `sigma_w`."""
        return corners(self._nambu.sigma_w_error(omega, broadening), self._pairs)


def corners(nambu: Blocks, pairs: tuple[Pair, ...]) -> ByPair:
    return {pair.blocks: nambu[pair.name][..., : pair.size, pair.size :] for pair in pairs}


def by_name(parts: ByPair, pairs: tuple[Pair, ...]) -> Blocks:
    """With the names that files give the pairs."""
    return {pair.name: parts[pair.blocks] for pair in pairs}
