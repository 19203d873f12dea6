"""What `solve` returns."""

import os
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._model.arrays import finite_array
from .._model.continuation import Hybridization
from .._model.fit import BathFit
from .._model.hybridization import SIX_DIGITS, matsubara, matsubara_index
from .._model.operators import Operator, largest_term
from .._model.problem import ImpurityProblem
from .._tensors.tensor import Array
from .._thermal.estimate import Estimate
from .._thermal.green import Dyson
from .._thermal.probes import Slots
from .options import Options
from .record import Record
from .statics import OCCUPATION, Statics, Value, statics_at
from .summary import summary

Blocks = dict[str, Array]


class Correlator:
    """C(τ) = <A(τ) B(0)>, with no mean subtracted, and C(iν) = ∫ exp(iντ) C(τ) dτ over [0, β]."""

    def __init__(self, estimate: Estimate, index: int, real: bool, unit: float) -> None:
        self._unit = unit
        self._estimate, self._index, self._real, self._dlr = estimate, index, real, estimate.dyson.dlr

    def tau(self, tau: ArrayLike) -> Array:
        values = self._function(self._dlr.at_times(_times(self._dlr.beta, tau)))(self._estimate.mean)
        return values.real if self._real else values

    def tau_error(self, tau: ArrayLike) -> Array:
        function = self._function(self._dlr.at_times(_times(self._dlr.beta, tau)))
        return self._estimate.error(function, self._unit, self._function(self._dlr.at_times(self._dlr.times)))

    def iw(self, iw: ArrayLike) -> Array:
        """At bosonic frequencies 2πin/β."""
        return self._function(self._bosonic(iw))(self._estimate.mean)

    def iw_error(self, iw: ArrayLike) -> Array:
        # The transform of a uniform error in τ is at most β at ν = 0, and of order 1/ν elsewhere.
        function, nu = self._function(self._bosonic(iw)), np.abs(np.ravel(iw))
        reach = np.minimum(self._dlr.beta, 1 / np.maximum(nu, 1e-300))
        return self._estimate.error(
            function, np.maximum(np.abs(self.iw(iw)), self._unit * OCCUPATION * reach)
        )

    def _function(self, matrix: Array) -> Callable[[Array], Array]:
        slots = self._estimate.dyson.slots
        return lambda vector: matrix @ slots.view(vector, "correlators")[:, self._index]

    def _bosonic(self, iw: ArrayLike) -> Array:
        spacing = 2j * np.pi / self._dlr.beta
        multiples = finite_array(iw, "iw").ravel() / spacing
        index = np.rint(multiples.real)
        if np.any(np.abs(multiples - index) > SIX_DIGITS * (1 + np.abs(index))):
            raise InputError(
                f"iw must hold bosonic Matsubara frequencies 2πin/β of beta = {self._dlr.beta:g}"
            )
        return self._dlr.at_bosonic(spacing * index)


class Result:
    """G, Σ and observables with their errors. Functions return a dict of arrays (points, n, n) by block.

    An error joins one standard error of sampling with the estimated bath, step and truncation errors.
    """

    def __init__(self, problem: ImpurityProblem, options: Options, record: Record) -> None:
        """Not for users: `solve` and `load` make results."""
        self._problem, self._record = problem, record
        self._options = Options(**options.storable())
        sizes = tuple(size for _, size in problem.gf_struct)
        counts = 1 + len(options.scan_betas), len(options.observables), len(options.correlators)
        delta = Hybridization(problem.beta, problem.delta, record.tight)
        self._dyson = Dyson(
            record.dlr, Slots(sizes, record.dlr.rank, *counts), problem.h_loc0, delta, record.particle_hole
        )
        self._estimate = Estimate(self._dyson, record.mean, record.shifts, record.floors)

    def g_iw(self, iw: ArrayLike) -> Blocks:
        """G at fermionic Matsubara frequencies, given as imaginary numbers."""
        z = self._frequencies(iw)
        return {
            name: self._dyson.g(self._record.mean, name, z, d)
            for name, d in self._dyson.delta.exact(z).items()
        }

    def g_iw_error(self, iw: ArrayLike) -> Blocks:
        z, g = self._frequencies(iw), self.g_iw(iw)
        delta = self._dyson.delta.exact(z)
        return self._errors(
            lambda vector, name: self._dyson.g(vector, name, z, delta[name]),
            lambda name: self._estimate.g_unit(name, g[name]),
        )

    def sigma_iw(self, iw: ArrayLike) -> Blocks:
        """Σ = G0⁻¹ - G⁻¹, with the Hartree term."""
        z = self._frequencies(iw)
        return self._values(lambda vector, name: self._dyson.sigma(vector, name, z))

    def sigma_iw_error(self, iw: ArrayLike) -> Blocks:
        z = self._frequencies(iw)
        return self._errors(
            lambda vector, name: self._dyson.sigma(vector, name, z),
            lambda name: 1 / self._estimate.g_scale[name],
        )

    def g_tau(self, tau: ArrayLike) -> Blocks:
        """G(τ) for 0 ≤ τ ≤ β. It is real for a real problem."""
        return self._real_if_problem_is(self._values(self._in_time(tau)))

    def g_tau_error(self, tau: ArrayLike) -> Blocks:
        here, everywhere = self._in_time(tau), self._in_time(self._dyson.dlr.times)
        return {
            name: self._estimate.error(partial(here, name=name), OCCUPATION, partial(everywhere, name=name))
            for name in self._dyson.h_loc0
        }

    @property
    def sigma_moments(self) -> Blocks:
        """(2, n, n): Σ tends to moments[0] + moments[1] / iω."""
        parts = self._dyson.hartree, self._dyson.sigma_tail
        return self._real_if_problem_is(
            self._values(lambda vector, name: np.array([f(vector, name) for f in parts]))
        )

    @property
    def density(self) -> Blocks:
        """[i, j] = <c†_j c_i>."""
        return self._statics[0].density

    @property
    def density_error(self) -> Blocks:
        return self._statics[0].density_error

    @property
    def observables(self) -> dict[str, Value]:
        return self._statics[0].observables

    @property
    def free_energy(self) -> Value | None:
        """That of impurity and bath, less that of the bath alone. None under METTS."""
        return self._statics[0].free_energy

    @property
    def entropy(self) -> Value | None:
        """Likewise, in units of k_B."""
        return self._statics[0].entropy

    @property
    def scan(self) -> dict[float, Statics]:
        """The static quantities at each of `scan_betas`."""
        return dict(zip(self._options.scan_betas, self._statics[1:], strict=True))

    @property
    def correlators(self) -> dict[str, Correlator]:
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
    def converged(self) -> bool:
        """Whether `error` is within the tolerance and rests on enough evidence, and the checks pass."""
        return self._record.converged

    @property
    def error(self) -> float:
        """The largest estimated error of G(iω), relative to its block's largest |G|."""
        return self._estimate.total

    @property
    def errors(self) -> dict[str, float]:
        """The same by source: bath, step, truncation and sampling."""
        return dict(self._estimate.by_source)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._record.warnings

    @property
    def method(self) -> str:
        return self._record.method

    @property
    def bath(self) -> BathFit:
        return self._record.bath

    @property
    def bond_dimension(self) -> int:
        return self._record.bond

    @property
    def n_samples(self) -> int:
        """Over all ranks. Zero under purification."""
        return self._record.n_samples

    @property
    def autocorrelation_time(self) -> float:
        """The integrated one, in samples: 1/2 for independent samples."""
        return self._record.inefficiency / 2

    @property
    def effective_samples(self) -> float:
        return self._record.n_samples / self._record.inefficiency

    @property
    def seed(self) -> int | None:
        """The seed that reproduces a METTS run, also if none was given."""
        return self._record.seed

    @property
    def wall_time(self) -> float:
        return self._record.wall_time

    @property
    def problem(self) -> ImpurityProblem:
        return self._problem

    @property
    def options(self) -> dict[str, Any]:
        """The options that `solve` used, with their defaults."""
        return self._options.storable()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes an HDF5 file, whole or not at all, that `load` and TRIQS's HDFArchive read."""
        from .files import save

        save(self, path)

    def export(
        self, folder: str | os.PathLike[str], *, n_iw: int | None = None, n_tau: int | None = None
    ) -> list[Path]:
        """Writes G(iω), Σ(iω) and G(τ) with their errors as text, a file per block, and returns the paths."""
        from .files import export

        return export(self, folder, n_iw, n_tau)

    def __str__(self) -> str:
        return summary(self, self._record)

    def __repr__(self) -> str:
        return f"<Result by {self.method}, error {self.error:.1e}, converged={self.converged}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self._problem, self._options, self._record)

    def _frequencies(self, iw: ArrayLike) -> Array:
        return 1j * matsubara(self._problem.beta, matsubara_index(self._problem.beta, iw))

    def _in_time(self, tau: ArrayLike) -> Callable[..., Array]:
        matrix = self._dyson.dlr.at_times(_times(self._problem.beta, tau))
        return lambda vector, name: np.tensordot(matrix, self._dyson.g_coefficients(vector, name), 1)

    def _values(self, function: Callable[[Array, str], Array]) -> Blocks:
        return {name: function(self._record.mean, name) for name in self._dyson.h_loc0}

    def _errors(
        self, function: Callable[[Array, str], Array], unit: Callable[[str], Array | float]
    ) -> Blocks:
        def error(name: str) -> Array:
            return self._estimate.error(lambda vector: function(vector, name), unit(name))

        return {name: error(name) for name in self._dyson.h_loc0}

    @cached_property
    def _is_real(self) -> bool:
        arrays = [
            *self._dyson.h_loc0.values(),
            *(b.couplings for b in (*self.bath.values(), *self._record.tight.values())),
        ]
        return _real(self._problem.h_int) and not any(np.iscomplexobj(array) for array in arrays)

    def _real_if_problem_is(self, blocks: Blocks) -> Blocks:
        return {name: values.real if self._is_real else values for name, values in blocks.items()}

    @cached_property
    def _statics(self) -> list[Statics]:
        betas, exact = (self._problem.beta, *self._options.scan_betas), self.method == "purification"
        return [
            statics_at(self._estimate, t, beta, self._options.observables, self._is_real, potentials=exact)
            for t, beta in enumerate(betas)
        ]


def _real(operator: Operator) -> bool:
    return not any(value.imag for _, value in operator)


def _times(beta: float, tau: ArrayLike) -> Array:
    times = finite_array(tau, "tau").ravel()
    if times.imag.any() or np.any(np.abs(times.real - beta / 2) > beta * (0.5 + 1e-9)):
        raise InputError(f"tau must hold real numbers between 0 and beta = {beta:g}")
    return np.clip(times.real, 0.0, beta)
