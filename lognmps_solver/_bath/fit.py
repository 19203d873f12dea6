"""The discrete bath for a problem: the fewest modes that meet a tolerance. See doc/bath.md."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from .._errors import InputError
from .._hybridization.bath import Bath, empty_bath
from .._hybridization.continuation import Hybridization
from .._hybridization.forms import DeltaFunction, MatsubaraData, TauData
from .._hybridization.frequencies import log_frequencies
from .._model.elements import equal_arrays
from .._model.orbital_basis import GENERIC_PHASE, ROUNDING, eigenbasis, symmetric_basis
from .._model.problem import ImpurityProblem
from .._validation.arrays import adjoint, hermitian_part, largest, positive_number, spectral_norms
from .samples import Series, error_scale
from .smallest import SizeSearch
from .tight import Quality, Tight, assess, tight_fit, without_empty_parts

RELEVANT = 1e-8
"""A mode counts for the bandwidth if it can take more than this share of an orbital's spectral weight."""

UNFITTED = 32
"""A `Bath` with up to this many levels per orbital is used as it is. A larger one is a discretised band."""


@dataclass(frozen=True, eq=False, repr=False)
class BathFit(Mapping[str, Bath]):
    """The `Bath` of every block, and how well they reproduce Δ.

    Weighted errors are max_ω ‖δΔ(iω)‖ / (ω + λ_min(-Im Δ(iω))), which bounds the direct relative
    change of G.

    Attributes:
        error: The largest weighted error, including any part of Δ that no bath can reproduce.
        max_deviation: The same without weights.
        noise: The weighted statistical noise of the input, which `error` leaves out; 0 for clean input.
        exhausted: Whether no tighter fit is to be had.
        beta_min: If set, the errors hold for every inverse temperature from this one to the problem's.

    >>> fit = result.bath  # or what fit_bath returns
    >>> energies, couplings = fit["up"].energies, fit["up"].couplings
    """

    baths: Mapping[str, Bath]
    error: float = 0.0
    max_deviation: float = 0.0
    noise: float = 0.0
    exhausted: bool = False
    beta_min: float | None = None
    _reducible: float = 0.0
    """The weighted distance from the tight fit: the part of `error` that more modes would remove."""

    @property
    def n_modes(self) -> int:
        """The number of bath modes, summed over the blocks."""
        return sum(len(bath.energies) for bath in self.values())

    def __getitem__(self, block: str) -> Bath:
        return self.baths[block]

    def __iter__(self) -> Iterator[str]:
        return iter(self.baths)

    def __len__(self) -> int:
        return len(self.baths)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {len(bath.energies)}" for name, bath in self.items())
        parts = [f"{self.n_modes} bath modes ({sizes})", f"weighted error {self.error:.1e}"]
        parts.append(f"largest deviation {self.max_deviation:.1e}")
        if self.noise:
            parts.append(f"input noise {self.noise:.1e}")
        if self.beta_min is not None:
            parts.append(f"valid down to beta = {self.beta_min:g}")
        if self.exhausted and max(self.error, self.noise) > 1e-7:
            parts.append("the input allows no tighter fit")
        return ", ".join(parts)


@dataclass(frozen=True)
class _Block:
    """A block's tight fit, in groups of orbitals that Δ connects."""

    groups: list[tuple[np.ndarray, Tight]]
    basis: np.ndarray
    """The columns are the orbitals that the groups are made of."""
    quality: Quality = Quality()

    def join(self, baths: list[Bath]) -> Bath:
        """One bath for the block from one for each group."""
        columns = [self.basis[:, rows] @ b.couplings for (rows, _), b in zip(self.groups, baths, strict=True)]
        return Bath(np.concatenate([bath.energies for bath in baths]), np.hstack(columns) + 0.0)

    @cached_property
    def bath(self) -> Bath:
        return self.join([tight.bath for _, tight in self.groups])


class BathFitter:
    """Fits a problem's Δ on demand and remembers the work. The same request gives the same bath."""

    def __init__(self, problem: ImpurityProblem, beta_min: float | None = None) -> None:
        if not isinstance(problem, ImpurityProblem):
            raise InputError(f"expected an ImpurityProblem, not {type(problem).__name__}")
        problem = self._problem = problem._solved
        self._beta, self._delta, self._sizes = problem.beta, problem.delta, dict(problem.gf_struct)
        self._beta_min = None if beta_min is None else positive_number(beta_min, "beta_min")
        if self._beta_min is not None and self._beta_min > self._beta:
            raise InputError(f"beta_min = {beta_min:g} exceeds the problem's beta = {self._beta:g}")
        self._searches: dict[tuple[int, bytes], SizeSearch] = {}
        self._fits: dict[tuple[float, bool], BathFit] = {}

    def fit(self, tolerance: float, *, absolute: bool = False) -> BathFit:
        """The smallest bath with `error`, or `max_deviation` if `absolute`, within `tolerance`.

        If there is none, the best that the input allows.
        """
        request = positive_number(tolerance, "tolerance"), absolute
        if request not in self._fits:
            self._fits[request] = self._smallest(*request)
        return self._fits[request]

    def _smallest(self, tolerance: float, absolute: bool) -> BathFit:
        baths = self.tight()
        error = reducible = deviation = noise = 0.0
        all_tight = True
        for name, block in self._blocks.items():
            quality = block.quality
            floor = quality.deviation if absolute else quality.misfit
            goal = max(tolerance - floor, floor / 8)
            parts = [self._search(block, tight, absolute).smallest(goal) for _, tight in block.groups]
            baths[name] = block.join(parts)
            w = self._frequencies(block, 0.01)
            smooth = block.bath(1j * w)
            sizes = spectral_norms(baths[name](1j * w) - smooth)
            distance = largest(sizes / error_scale(w, smooth))
            error, reducible = max(error, distance + quality.misfit), max(reducible, distance)
            deviation = max(deviation, largest(sizes) + quality.deviation)
            noise = max(noise, quality.noise)
            all_tight &= baths[name] == block.bath
        exhausted = all_tight or (deviation if absolute else error) > tolerance
        return BathFit(
            baths, float(error), float(deviation), noise, bool(exhausted), self._beta_min, reducible
        )

    def tight(self) -> dict[str, Bath]:
        """Baths as accurate as the input allows, however many modes that takes."""
        given = {
            name: d if isinstance(d, Bath) else empty_bath(self._sizes[name])
            for name, d in self._delta.items()
        }
        return given | {name: block.bath for name, block in self._blocks.items()}

    def bandwidth(self) -> float:
        """The largest |energy| that carries relevant weight in the tight fit."""
        return max(
            largest(b.energies[np.linalg.norm(b.couplings, axis=0) ** 2 > RELEVANT * b.energies**2])
            for b in self.tight().values()
        )

    def hybridization(self) -> Hybridization:
        """Δ at every Matsubara frequency."""
        return Hybridization(self._beta, self._delta, self.tight())

    @cached_property
    def _blocks(self) -> dict[str, _Block]:
        """The blocks that need a fit. Equal data are fitted once, so that their baths are identical."""
        fitted: list[tuple[Series, Tight]] = []

        def fit_once(series: Series) -> Tight:
            for other, tight in fitted:
                same_points = other.in_time == series.in_time and equal_arrays(other.points, series.points)
                if same_points and equal_arrays(other.values, series.values):
                    return tight
            fitted.append((series, tight_fit(series)))
            return fitted[-1][1]

        blocks = {}
        symmetric = cache(partial(symmetric_basis, self._problem))
        for name in self._delta:
            if (series := self._series(name)) is not None:
                basis, turned = _in_eigenbasis(series) or _in_sparser_basis(series, symmetric().get(name))
                kept, groups = without_empty_parts(turned)
                parts = map(kept.of_orbitals, groups)
                block = _Block(list(zip(groups, map(fit_once, parts), strict=True)), basis)
                blocks[name] = replace(block, quality=assess(series, block.bath))
        return blocks

    def _series(self, name: str) -> Series | None:
        delta = self._delta[name]
        if isinstance(delta, MatsubaraData | TauData):
            return Series.of_table(self._beta, delta)
        if isinstance(delta, DeltaFunction):
            # Between the Matsubara frequencies too: a result keeps this fit in place of the function.
            w = log_frequencies(self._beta, delta.top, 0.01, continuous=True)
            return Series(self._beta, w, delta(1j * w))
        if isinstance(delta, Bath) and (
            delta._continuum or len(delta.energies) > UNFITTED * len(delta.couplings)
        ):
            top = 1e3 * max(largest(delta.energies), 10 / self._beta)
            w = log_frequencies(self._beta, top, 0.01, self._beta_min is not None)
            return Series(self._beta, w, delta(1j * w))
        return None

    def _frequencies(self, block: _Block, step: float) -> np.ndarray:
        """Frequencies up to well beyond the highest pole, above which every error falls."""
        top = 2.0 ** np.ceil(np.log2(10 * max(largest(block.bath.energies), 10 / self._beta)))
        return log_frequencies(self._beta, top, step, self._beta_min is not None)

    def _search(self, block: _Block, tight: Tight, absolute: bool) -> SizeSearch:
        def weight(w: np.ndarray) -> np.ndarray:
            return np.ones(len(w)) if absolute else 1 / error_scale(w, block.bath(1j * w))

        w = self._frequencies(block, 0.12)
        key = id(tight), weight(w).astype(np.float32).tobytes()
        if key not in self._searches:
            self._searches[key] = SizeSearch(tight, self._beta, w, self._frequencies(block, 0.01), weight)
        return self._searches[key]


def _in_eigenbasis(series: Series) -> tuple[np.ndarray, Series] | None:
    """A constant basis in which Δ is diagonal to rounding, if there is one, and Δ in it. A fit in any other
    basis would hide that symmetry, and the charges that come with it."""
    values = series.values
    basis = eigenbasis(hermitian_part(GENERIC_PHASE * values[len(values) // 2 if series.in_time else 0]))
    diagonal = np.einsum("ia,xij,ja->xa", basis.conj(), values, basis)[:, None, :] * np.eye(series.size)
    if largest(basis @ diagonal @ adjoint(basis) - values) > ROUNDING * largest(values):
        return None
    return basis, series.in_basis(basis, diagonal)


def _in_sparser_basis(series: Series, basis: np.ndarray | None) -> tuple[np.ndarray, Series]:
    """Δ in this basis if it has more zeros there or becomes symmetric, for the same reason; else as it is."""

    def freedom(values: np.ndarray) -> int:
        return int(values.any(axis=0).sum() + (values != values.swapaxes(1, 2)).any(axis=0).sum())

    if basis is not None:
        values, noise = adjoint(basis) @ series.values @ basis, ROUNDING * largest(series.values)
        even = (values + values.swapaxes(1, 2)) / 2
        even, odd = (part * (np.abs(part) > noise).any(axis=0) for part in (even, values - even))
        values = even + odd
        if freedom(values) < freedom(series.values):
            return basis, series.in_basis(basis, values)
    return np.eye(series.size), series


def fit_bath(
    problem: ImpurityProblem,
    tolerance: float = 1e-4,
    *,
    beta_min: float | None = None,
    absolute: bool = False,
) -> BathFit:
    """The bath with the fewest modes whose weighted error is within `tolerance`.

    With `absolute`, the tolerance bounds `max_deviation` instead. With `beta_min`, it holds at every
    inverse temperature from `beta_min` to the problem's. If the input allows no such fit, the best
    one is returned with `exhausted` set.

    Returns a `BathFit`, which maps each block to its `Bath`. Nothing is solved.

    >>> def delta(z):  # a semicircular band
    ...     return 0.5 / (z + np.sqrt(z - 1) * np.sqrt(z + 1))
    >>> fit = ls.fit_bath(ls.ImpurityProblem(20.0, {"up": 0.0}, delta={"up": delta}), tolerance=1e-3)
    >>> print(fit.error <= 1e-3)
    True
    """
    return BathFitter(problem, beta_min).fit(tolerance, absolute=absolute)
