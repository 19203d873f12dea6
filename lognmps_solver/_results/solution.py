"""G, Σ, the static quantities and their errors, evaluated from a record."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._bath.fit import BathFit
from .._hybridization.continuation import Hybridization
from .._hybridization.frequencies import matsubara, matsubara_index
from .._measure.dyson import Dyson
from .._measure.free_elements import free_elements
from .._measure.layout import VectorLayout
from .._model.operators import Operator, largest_term
from .._model.oscillators import Oscillator
from .._model.problem import ImpurityProblem
from .._model.symmetry import interaction_terms
from .._multipoint.functions import Deviation
from .._options import Options
from .._tensors.tensor import Array
from .._validation.arrays import finite_array
from .._validation.limits import MAX_POINTS, MAX_VALUES, check_limit
from .correlator import Correlator, checked_times, mesh_size
from .estimate import Estimate
from .imaginary_time import g_tau_error
from .local_state import LocalState, Multiplet
from .record import Record
from .statics import OCCUPATION, Statics, Value, moment_errors, statics_at
from .two_particle import Greens, Multipoint, TwoParticleFunction

Blocks = dict[str, Array]
ByPair = dict[tuple[str, str], Array]


class Solution:
    """All of a `Result` but its spectra, its files and its summary."""

    def __init__(self, problem: ImpurityProblem, options: Options, record: Record) -> None:
        """Not for users: `solve` and `load` make results."""
        self._problem, self._record = problem, record
        self._options = Options(**options.storable())
        delta = Hybridization(problem.beta, problem.delta, record.tight)
        self._dyson = Dyson(
            record.dlr,
            VectorLayout.of(problem, record.dlr, options),
            problem.h_loc0,
            delta,
            record.particle_hole,
        )
        margins = record.sigma_margin, record.gap_power, record.tau_reach, record.own_errors
        self._estimate = Estimate(
            self._dyson, record.mean, record.shifts, record.floors, *margins, bool(record.orbital_gaps)
        )

    def g_iw(self, iw: ArrayLike) -> Blocks:
        """G = (iω - h_loc0 - Δ - Σ)⁻¹ in 1/energy, as (len(iw), n, n) by block.

        `iw` holds fermionic Matsubara frequencies iπ(2n + 1)/β of either sign, as imaginary numbers.

        >>> g, error = result.g_iw(iw)["up"][:, 0, 0], result.g_iw_error(iw)["up"][:, 0, 0]
        """
        z = self._frequencies(iw)
        return {
            name: self._dyson.g(self._record.mean, name, z, d)
            for name, d in self._dyson.delta.exact(z).items()
        }

    def g_iw_error(self, iw: ArrayLike) -> Blocks:
        """The error of each element of `g_iw`."""
        z, g = self._frequencies(iw), self.g_iw(iw)
        delta = self._dyson.delta.exact(z)
        plain, wide = (
            self._errors(
                lambda vector, name: self._dyson.g(vector, name, z, delta[name]),
                lambda name: (
                    self._estimate.g_unit(name, g[name]) * self._estimate.gap_factor(name, z, g[name])
                ),
                margin,
            )
            for margin in (1.0, self._estimate.sigma_margin)
        )
        # At its worst frequency the error of G is calibrated by itself, and no other needs a wider bar.
        worst = self._estimate.g_errors
        own = {name: np.maximum(plain[name], np.minimum(wide[name], worst[name])) for name in plain}
        return {name: np.hypot(own[name], self._estimate.noise_in_g(name, z, g[name])) for name in own}

    def sigma_iw(self, iw: ArrayLike) -> Blocks:
        """The energy Σ = G0⁻¹ - G⁻¹ with its Hartree term, as (len(iw), n, n) by block.

        `iw` is as for `g_iw`.

        >>> sigma, error = result.sigma_iw(iw)["up"][:, 0, 0], result.sigma_iw_error(iw)["up"][:, 0, 0]
        """
        z = self._frequencies(iw)
        return self._values(lambda vector, name: self._dyson.sigma(vector, name, z))

    def sigma_iw_error(self, iw: ArrayLike) -> Blocks:
        """The error of each element of `sigma_iw`."""
        z, g = self._frequencies(iw), self.g_iw(iw)
        return self._errors(
            lambda vector, name: self._dyson.sigma(vector, name, z),
            lambda name: self._estimate.sigma_unit(name, z, g[name]),
            self._estimate.sigma_margin,
        )

    def g_tau(self, tau: ArrayLike) -> Blocks:
        """G_ij(τ) = -<c_i(τ) c†_j(0)> for 0 ≤ τ ≤ β, as (len(tau), n, n) by block.

        It has no unit, and is real for a real problem.

        >>> result.g_tau([0.0, 10.0])["up"].sum(axis=0).round(3)
        array([[-1.]])
        """
        matrix = self._dyson.dlr.at_times(checked_times(self._problem.beta, self._mesh(tau, "tau")))
        return self._real_if_problem_is(
            self._values(
                lambda vector, name: np.tensordot(matrix, self._dyson.g_coefficients(vector, name), 1)
            )
        )

    def g_tau_error(self, tau: ArrayLike) -> Blocks:
        """The error of each element of `g_tau`."""
        times = checked_times(self._problem.beta, self._mesh(tau, "tau"))
        return {name: g_tau_error(self._estimate, name, times) for name in self._dyson.h_loc0}

    @property
    def sigma_moments(self) -> Blocks:
        """(2, n, n) by block: Σ tends to moments[0] + moments[1] / iω.

        >>> hartree, tail = result.sigma_moments["up"]
        """
        return self._real_if_problem_is(self._values(self._dyson.moments))

    @property
    def sigma_moments_error(self) -> Blocks:
        """The error of each element of `sigma_moments`."""
        return {name: moment_errors(self._estimate, name) for name in self._dyson.h_loc0}

    @property
    def density(self) -> Blocks:
        """The one-particle density matrix, as (n, n) by block: [i, j] = <c†_j c_i>.

        >>> electrons = sum(np.trace(matrix).real for matrix in result.density.values())
        """
        return self._statics[0].density

    @property
    def density_error(self) -> Blocks:
        """The error of each element of `density`."""
        return self._statics[0].density_error

    @property
    def pair_amplitude(self) -> ByPair:
        """(n, n) by pair of blocks (a, b): [i, j] = <c(b,j) c(a,i)>. It is empty without pairs."""
        return {}

    @property
    def pair_amplitude_error(self) -> ByPair:
        """The error of each element of `pair_amplitude`."""
        return {}

    @property
    def density_matrix(self) -> Array | None:
        """The many-body state of the impurity, <s|ρ|t> as (2ⁿ, 2ⁿ). None without the option `density_matrix`.

        Bit k of a state is the occupation of the k-th of the n spin-orbitals, counted block by block. A state
        is its creators, in ascending order, on the vacuum.

        >>> empty, only_up, only_down, double = np.diag(result.density_matrix)
        """
        if self._local_state is None:
            return None
        matrix = self._local_state.matrix()
        return matrix.real.copy() if self._is_real else matrix

    @property
    def density_matrix_error(self) -> Array | None:
        """The error of each element of `density_matrix`. It is zero where a conserved charge forbids one."""
        return None if self._local_state is None else self._local_state.errors()

    @property
    def multiplets(self) -> list[Multiplet] | None:
        """The eigenspaces of the local Hamiltonian, by energy. None without the option `density_matrix`.

        Each has an `energy`, `particles`, a `degeneracy`, and a `weight` as a pair (value, error).

        >>> likeliest = max(result.multiplets, key=lambda multiplet: multiplet.weight)
        >>> likeliest.particles, likeliest.degeneracy
        (1, 2)
        """
        return None if self._local_state is None else list(self._local_state.multiplets)

    @property
    def observables(self) -> dict[str, Value]:
        """The average of each operator in the option `observables`, by name, as a pair (value, error).

        >>> docc, error = result.observables["docc"]
        """
        return self._statics[0].observables

    @property
    def free_energy(self) -> Value | None:
        """The free energy of impurity and bath, less that of the bath and any free bosons, as (value, error).

        It is None under method="metts".
        """
        return self._statics[0].free_energy

    @property
    def entropy(self) -> Value | None:
        """The entropy in units of k_B. It is counted and returned as `free_energy` is."""
        return self._statics[0].entropy

    @property
    def scan(self) -> dict[float, Statics]:
        """The static quantities at each of the option `scan_betas`, by β.

        Each entry has `density`, `density_error`, `observables`, `free_energy` and `entropy`; with pairs of
        blocks, also `pair_amplitude` and `pair_amplitude_error`.

        >>> entropy, error = result.scan[2].entropy
        """
        return dict(zip(self._options.scan_betas, self._statics[1:], strict=True))

    @property
    def correlators(self) -> dict[str, Correlator]:
        """<A(τ) B(0)> for each pair in the option `correlators`, by name.

        Each has the methods `tau`, `tau_error`, `iw` and `iw_error`, which return arrays (points,).

        >>> in_time = result.correlators["nn"].tau(np.linspace(0, 10.0, 101))
        """
        return {
            name: Correlator(
                self._estimate,
                k,
                a == b.dagger() or self._is_real and _real(a) and _real(b),
                OCCUPATION * largest_term(a) * largest_term(b),
            )
            for k, (name, (a, b)) in enumerate(self._options.correlators.items())
        }

    @property
    def two_particle(self) -> dict[tuple[str, str], TwoParticleFunction]:
        """G2 and its vertex for each pair of blocks in the option `two_particle`.

        Each has the methods `iw`, `vertex` and `tau`, and their `_error` twins.
        """
        if (measured := self._record.multipoint) is None:
            return {}
        greens, vertex = (
            Greens(self.g_iw, self.g_iw_error, self.g_tau, self.g_tau_error),
            self._options.vertex,
        )
        return {
            blocks: TwoParticleFunction(
                self._problem, blocks, measured.traces, Deviation(*row), greens, vertex
            )
            for blocks, row in zip(self._options.two_particle, measured.deviations, strict=False)
        }

    @property
    def multipoint(self) -> dict[str, Multipoint]:
        """The time-ordered average of each tuple of operators in the option `multipoint`, by name.

        Each has the methods `iw` and `tau`, and their `_error` twins.
        """
        if (measured := self._record.multipoint) is None:
            return {}
        rows = zip(
            self._options.multipoint.items(),
            measured.deviations[len(self._options.two_particle) :],
            strict=True,
        )
        return {
            name: Multipoint(measured.traces, operators, Deviation(*row)) for (name, operators), row in rows
        }

    @property
    def multipoint_error(self) -> float | None:
        """The largest estimated error of `two_particle` and `multipoint` in frequency, relative to the
        largest value. None if they were not measured."""
        return None if self._record.multipoint is None else self._record.multipoint.error

    @property
    def converged(self) -> bool:
        """Whether `error` is within the tolerance and rests on enough evidence, and the checks pass."""
        return self._record.converged

    @property
    def error(self) -> float:
        """The largest estimated error of G(iω), relative to its block's largest |G|."""
        return self._estimate.total

    @property
    def errors(self) -> dict[str, float]:
        """`error` by source: bath, step, truncation, sampling, noise (that of Δ) and rounding; and with a
        retarded interaction, boson_fit and boson_states.

        One that was not measured, because time ran out first, is NaN. `error` is then at least 1.
        """
        return self._estimate.measured

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons why `converged` is false, as strings. doc/warnings.md says what to do about each."""
        return self._record.warnings

    @property
    def method(self) -> str:
        """One of "purification", "metts" and "exact"."""
        return self._record.method

    @property
    def bath(self) -> BathFit:
        """The `BathFit` that stood for Δ. A pair of blocks has one bath, such as "up_dn", for (c_a, c†_b)."""
        return self._record.bath

    @property
    def oscillators(self) -> tuple[Oscillator, ...]:
        """The bosons that stood for the retarded interaction, each with a `frequency`, a `coupling` and its
        number of `states`."""
        return self._record.oscillators.members

    @property
    def bond_dimension(self) -> int:
        """The largest bond dimension of the matrix product states. It means nothing under "exact"."""
        return self._record.bond

    @property
    def n_samples(self) -> int:
        """The number of METTS samples, over all ranks. Zero under the other methods."""
        return self._record.n_samples

    @property
    def autocorrelation_time(self) -> float:
        """The integrated autocorrelation time of METTS, in samples: 1/2 for independent samples."""
        return self._record.inefficiency / 2

    @property
    def effective_samples(self) -> float:
        """The number of independent samples that `n_samples` is worth."""
        return self._record.n_samples / self._record.inefficiency

    @property
    def seed(self) -> int | None:
        """The seed that reproduces a METTS run, also if none was given."""
        return self._record.seed

    @property
    def wall_time(self) -> float:
        """The seconds that the solve took."""
        return self._record.wall_time

    @property
    def problem(self) -> ImpurityProblem:
        """The `ImpurityProblem` that was solved."""
        return self._problem

    @property
    def options(self) -> dict[str, Any]:
        """The options that `solve` used, with their defaults."""
        return self._options.storable() | {"density_matrix": bool(self._options.density_matrix)}

    def _check_mesh(self, count: int, what: str) -> None:
        check_limit(count, MAX_POINTS, f"points in {what}")
        elements = max(size for _, size in self._problem.gf_struct) ** 2
        check_limit(count * elements, MAX_VALUES, f"values of a block on {what}")

    def _mesh(self, points: ArrayLike, what: str) -> Array:
        self._check_mesh(mesh_size(points), what)
        return finite_array(points, what).ravel()

    def _frequencies(self, iw: ArrayLike) -> Array:
        return 1j * matsubara(self._problem.beta, matsubara_index(self._problem.beta, self._mesh(iw, "iw")))

    def _values(self, function: Callable[[Array, str], Array]) -> Blocks:
        return {name: function(self._record.mean, name) for name in self._dyson.h_loc0}

    def _errors(
        self, function: Callable[[Array, str], Array], unit: Callable[[str], Array | float], margin: float
    ) -> Blocks:
        def error(name: str) -> Array:
            return self._estimate.error(lambda vector: function(vector, name), unit(name), margin=margin)

        return {name: error(name) for name in self._dyson.h_loc0}

    @cached_property
    def _is_real(self) -> bool:
        arrays = [
            *self._dyson.h_loc0.values(),
            *(b.couplings for b in (*self.bath.values(), *self._record.tight.values())),
        ]
        return _real(interaction_terms(self._problem)) and not any(map(np.iscomplexobj, arrays))

    def _real_if_problem_is(self, blocks: Blocks) -> Blocks:
        return {name: values.real if self._is_real else values for name, values in blocks.items()}

    @cached_property
    def _local_state(self) -> LocalState | None:
        if not (invariances := self._options.density_matrix):
            return None
        least = max(float(error.max()) for error in self.density_error.values())
        return LocalState(self._problem, self._estimate, free_elements(invariances), least)

    @cached_property
    def _statics(self) -> list[Statics]:
        betas, known = (self._problem.beta, *self._options.scan_betas), self.method != "metts"
        known = known or bool(self._dyson.layout.view(self._record.mean, "potentials").any())
        return [
            statics_at(self._estimate, t, beta, self._options.observables, self._is_real, potentials=known)
            for t, beta in enumerate(betas)
        ]


def _real(operator: Operator) -> bool:
    return not any(value.imag for _, value in operator)
