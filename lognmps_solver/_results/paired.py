"""The solution of a problem with pairs of blocks, read off that of its Nambu form."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from .._measure.fock import FockOperator, states_with
from .._measure.free_elements import FreeElements
from .._model.nambu import from_nambu, in_nambu
from .._model.operators import c, c_dag
from .._model.oscillators import Oscillator
from .._model.problem import ImpurityProblem
from .._options import Options
from .._tensors.tensor import Array
from .anomalous import corners
from .correlator import checked_times
from .local_state import LocalState
from .solution import Blocks, ByPair
from .spectra import Spectra
from .statics import Statics
from .susceptibility import Susceptibility

Turn = Callable[[Array], Array]
"""What makes a block's function of that of its holes."""


@dataclass(frozen=True)
class PairedStatics(Statics):
    pair_amplitude: ByPair
    pair_amplitude_error: ByPair


class Paired(Spectra):
    """It has no `_dyson`, `_estimate` or `_real_axis`, so a member that is not turned here fails."""

    def __init__(self, problem: ImpurityProblem, options: Options, nambu: Spectra) -> None:
        """Not for users."""
        self._problem, self._options = problem._with_nambu(nambu.problem), Options(**options.storable())
        self._nambu, self._record = nambu, nambu._record

    def g_iw(self, iw: ArrayLike) -> Blocks:
        return self._split(self._nambu.g_iw(iw), _minus_conjugate)

    def g_iw_error(self, iw: ArrayLike) -> Blocks:
        return self._split(self._nambu.g_iw_error(iw))

    def sigma_iw(self, iw: ArrayLike) -> Blocks:
        return self._split(self._nambu.sigma_iw(iw), _minus_conjugate)

    def sigma_iw_error(self, iw: ArrayLike) -> Blocks:
        return self._split(self._nambu.sigma_iw_error(iw))

    def g_tau(self, tau: ArrayLike) -> Blocks:
        return self._in_time(self._nambu.g_tau, tau)

    def g_tau_error(self, tau: ArrayLike) -> Blocks:
        return self._in_time(self._nambu.g_tau_error, tau)

    @property
    def sigma_moments(self) -> Blocks:
        return self._split(self._nambu.sigma_moments, lambda x: np.array([-x[0], x[1]]).conj())

    @property
    def sigma_moments_error(self) -> Blocks:
        return self._split(self._nambu.sigma_moments_error)

    @property
    def pair_amplitude(self) -> ByPair:
        return corners(self._nambu.density, self._problem._pairs)

    @property
    def pair_amplitude_error(self) -> ByPair:
        return corners(self._nambu.density_error, self._problem._pairs)

    @property
    def quasiparticle_weight(self) -> Blocks:
        return self._of_orbitals(self._nambu.quasiparticle_weight)

    @property
    def quasiparticle_weight_error(self) -> Blocks:
        return self._of_orbitals(self._nambu.quasiparticle_weight_error)

    @property
    def scattering_rate(self) -> Blocks:
        return self._of_orbitals(self._nambu.scattering_rate)

    @property
    def scattering_rate_error(self) -> Blocks:
        return self._of_orbitals(self._nambu.scattering_rate_error)

    def spectrum(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        return self._on_axis(self._nambu.spectrum, omega, broadening, np.conj)

    def spectrum_error(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        return self._on_axis(self._nambu.spectrum_error, omega, broadening)

    def sigma_w(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        return self._on_axis(self._nambu.sigma_w, omega, broadening, _minus_conjugate)

    def sigma_w_error(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        return self._on_axis(self._nambu.sigma_w_error, omega, broadening)

    def g_w(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        return self._on_axis(self._nambu.g_w, omega, broadening, _minus_conjugate)

    def g_w_error(self, omega: ArrayLike, broadening: float = 0.0) -> Blocks:
        return self._on_axis(self._nambu.g_w_error, omega, broadening)

    @property
    def error(self) -> float:
        return self._nambu.error

    @property
    def errors(self) -> dict[str, float]:
        return self._nambu.errors

    @property
    def oscillators(self) -> tuple[Oscillator, ...]:
        pairs = self._problem._pairs
        return tuple(x._replace(coupling=from_nambu(x.coupling, pairs)) for x in self._nambu.oscillators)

    @property
    def _solved(self) -> Spectra:
        return self._nambu

    @cached_property
    def _is_real(self) -> bool:
        return self._nambu._is_real

    @cached_property
    def _susceptibilities(self) -> dict[str, Susceptibility]:
        return self._nambu._susceptibilities

    @cached_property
    def _statics(self) -> list[Statics]:
        return [
            PairedStatics(
                self._split(each.density, lambda x: np.eye(len(x)) - x.conj()),
                self._split(each.density_error),
                each.observables,
                each.free_energy,
                each.entropy,
                corners(each.density, self._problem._pairs),
                corners(each.density_error, self._problem._pairs),
            )
            for each in self._nambu._statics
        ]

    @cached_property
    def _local_state(self) -> LocalState | None:
        if (state := self._nambu._local_state) is None:
            return None
        elements = cast(FreeElements, _PhysicalElements(self._problem, state._elements))
        return LocalState(self._problem, state._estimate, elements, state._least)

    def _split(self, nambu: Blocks, turn: Turn = np.conj, mirrored: Blocks | None = None) -> Blocks:
        """The holes' part is taken from `mirrored`, if that is given."""
        blocks = dict(nambu)
        for first, second, name, n in self._problem._pairs:
            blocks[first] = nambu[name][..., :n, :n]
            blocks[second] = turn((mirrored or nambu)[name][..., n:, n:])
        return {name: blocks[name] for name, _ in self._problem.gf_struct}

    def _of_orbitals(self, nambu: Blocks) -> Blocks:
        matrices = self._split({name: np.diag(values) for name, values in nambu.items()})
        return {name: matrix.diagonal().copy() for name, matrix in matrices.items()}

    def _in_time(self, function: Callable[[ArrayLike], Blocks], tau: ArrayLike) -> Blocks:
        times = checked_times(self._problem.beta, self._mesh(tau, "tau"))
        return self._split(function(times), np.conj, function(self._problem.beta - times))

    def _on_axis(
        self,
        function: Callable[[Array, float], Blocks],
        omega: ArrayLike,
        height: float,
        turn: Turn = np.conj,
    ) -> Blocks:
        x = self._mesh(omega, "omega")
        return self._split(function(x, height), turn, function(-x, height))


def _minus_conjugate(values: Array) -> Array:
    return -values.conj()


class _PhysicalElements:
    """What `LocalState` asks of `FreeElements`, between the states of the caller's own particles."""

    def __init__(self, problem: ImpurityProblem, elements: FreeElements) -> None:
        modes, own = (
            [(block, i) for block, size in each.gf_struct for i in range(size)]
            for each in (problem, problem._solved)
        )
        self.sectors = [states_with(len(modes), particles) for particles in range(len(modes) + 1)]
        states = np.arange(2 ** len(modes))
        creators = [in_nambu(c_dag(*mode), problem._pairs) for mode in modes]
        empty = sum(1 << k for k, mode in enumerate(own) if c(*mode) in creators)
        # Each column is a physical state, made by its creators from the last to the first.
        columns = 1.0 * (states == empty)[:, None]
        for creator in reversed(creators):
            filled = FockOperator(creator, own).matrix(states, states) @ columns
            columns = np.stack([columns, filled], axis=2).reshape(len(states), -1)
        images = np.abs(columns).argmax(axis=0)
        self._elements, self._places, self._signs = elements, np.ix_(images, images), columns[images, states]

    def matrix(self, free: Array) -> Array:
        return self._signs[:, None] * self._elements.matrix(free)[self._places] * self._signs

    def errors(self, free: Array) -> Array:
        return self._elements.errors(free)[self._places]
