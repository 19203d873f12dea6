"""The class that DCore calls once for each shell and iteration, in a directory of its own.

DCore forbids MPI in its own process, so the solve runs under its MPI command, as its lattice sums do.
"""

import itertools
import math
import pickle
import sys
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from dcore.impurity_solvers.base import SolverBase
from dcore.tools import launch_mpi_subprocesses

from .._errors import InputError
from .._model.interactions import h_int_tensor
from .._model.operators import Mode, c, c_dag, from_terms, n
from .._options import checked_options
from .._results.result import Result, load
from .._tensors.tensor import Array
from .._triqs.boxes import check_memory, on_legs
from .._triqs.containers import overwrite
from .._triqs.keywords import DEFAULTS, notice, sort_keywords
from .._triqs.measurements import pair_label
from .._triqs.reading import read_problem

_CHANGES_THE_PROBLEM = ("imag_threshold", "off_diag_threshold")
_AT_ONCE = 2**23
"""Values of X_loc that are evaluated together, well below the limit of one array."""

Flavours = tuple[int, int, int, int]


class DCoreSolver(SolverBase):
    _previous: ClassVar[dict[int, Result]] = {}
    """The last result of each shell."""

    def name(self) -> str:
        return "lognmps"

    def solve(self, rot: Any, mpirun_command: str, params: dict[str, Any]) -> None:
        """`rot` is a basis that eases QMC's sign problem and changes no result, so it is not used."""
        self._solve(mpirun_command, params, {}, {})

    def calc_Xloc_ph(
        self,
        rot: Any,
        mpirun_command: str,
        num_wf: int,
        num_wb: int,
        params: dict[str, Any],
        only_chiloc: bool,
    ) -> tuple[dict[Flavours, Array] | None, dict[Flavours, Array]]:
        """X[i, j, k, l], which is CT-HYB's G2_iw_ph[i, j, l, k] / β, and χ[i, j, k, l] = <c†_i c_j ; c†_l
        c_k> less the product of the means. Both are at the first `num_wb` bosonic frequencies. Elements that
        vanish by symmetry are left out."""
        n = np.arange(-num_wf, num_wf)
        box = None if only_chiloc else np.ix_(np.arange(num_wb), n, n)
        return self._two_particle(mpirun_command, params, num_wb, box)

    def calc_Xloc_ph_sparse(
        self, rot: Any, mpirun_command: str, freqs: Any, num_wb: int, params: dict[str, Any]
    ) -> tuple[dict[Flavours, Array] | None, dict[Flavours, Array]]:
        """Each row of `freqs` holds the Matsubara indices of ω, ν and ν′."""
        if np.shape(freqs)[1:] != (3,):
            raise InputError(f"freqs must have the shape (points, 3), not {np.shape(freqs)}")
        return self._two_particle(mpirun_command, params, num_wb, tuple(np.transpose(freqs)))

    def calc_G2loc_ph_sparse(
        self, rot: Any, mpirun_command: str, wsample_ph: Any, params: dict[str, Any]
    ) -> Array:
        """G2[j, i, k, l] = β X[i, j, k, l], at three arrays ν, ν′ and ω in units of πT."""
        nu, nu2, omega = np.asarray(wsample_ph)
        indices = omega / 2, (nu - 1) / 2, (nu2 - 1) / 2
        x, _ = self._two_particle(mpirun_command, params, 1, indices)
        g2 = np.zeros((len(self._modes),) * 4 + nu.shape, complex)
        for (i, j, k, m), values in (x or {}).items():
            g2[j, i, k, m] = self.beta * values
        return g2

    def _two_particle(
        self, mpirun_command: str, params: dict[str, Any], num_wb: int, indices: tuple[Array, ...] | None
    ) -> tuple[dict[Flavours, Array] | None, dict[Flavours, Array]]:
        if indices is not None:
            if any(np.any(each % 1) for each in indices):
                raise InputError("X_loc needs one bosonic and two fermionic Matsubara frequencies")
            shape, blocks = np.broadcast_shapes(*map(np.shape, indices)), len(self.block_names)
            count = math.prod(shape) * (len(self._modes) // blocks) ** 4 * blocks * (2 * blocks - 1)
            check_memory({f"X_loc on {' × '.join(map(str, shape))} points": count}, "num_wb or num_wf")
            params = params | {"two_particle": True}
        bilinears = {
            (i, j): c_dag(*a) * c(*b)
            for (i, a), (j, b) in itertools.product(enumerate(self._modes), repeat=2)
        }
        pairs = {(i, j, k, m): ((i, j), (m, k)) for i, j in bilinears for k, m in bilinears}
        result = self._solve(
            mpirun_command,
            params,
            {f"_{key}": operator for key, operator in bilinears.items()},
            {f"_{key}": (bilinears[a], bilinears[b]) for key, (a, b) in pairs.items()},
        )
        means, correlators, chi = result.observables, result.correlators, {}
        for key, (a, b) in pairs.items():
            values = correlators[f"_{key}"].iw(2j * np.pi / self.beta * np.arange(num_wb))
            values[0] -= self.beta * means[f"_{a}"].value * means[f"_{b}"].value
            if values.any():
                chi[key] = values
        return None if indices is None else self._x_loc(result, indices), chi

    def _x_loc(self, result: Result, indices: tuple[Array, ...]) -> dict[Flavours, Array]:
        if not result.two_particle:
            raise InputError("the solve ended before it had X_loc: raise max_time in [impurity_solver]")
        m, n, n2 = np.broadcast_arrays(*indices)
        frequencies = 1j * np.pi / self.beta * np.array([2 * m, 2 * n + 1, 2 * n2 + 1]).reshape(3, -1)
        pieces = math.ceil(m.size * len(self._modes) ** 4 / _AT_ONCE)
        x, flavours = {}, {mode: k for k, mode in enumerate(self._modes)}
        for pair, function in result.two_particle.items():
            for order in ("AABB", "ABBA")[: len(set(pair))]:
                parts = [function.iw(*some, order=order) for some in np.array_split(frequencies, pieces, 1)]
                for orbitals in np.ndindex(parts[0].shape[1:]):
                    a, b, c, d = (flavours[mode] for mode in zip(on_legs(pair, order), orbitals, strict=True))
                    if (values := np.concatenate([part[:, *orbitals] for part in parts])).any():
                        x[a, b, d, c] = values.reshape(m.shape) / self.beta
        return x

    @property
    def _modes(self) -> list[Mode]:
        """In the order of DCore's flavours."""
        return [(name, i) for name in self.block_names for i in range(len(self.gf_struct[name]))]

    def _solve(
        self,
        mpirun_command: str,
        params: dict[str, Any],
        observables: dict[str, Any],
        correlators: dict[str, Any],
    ) -> Result:
        keywords, modes = dict(params), self._modes
        shell = keywords.pop("random_seed_offset", 0)
        structure = [(name, len(self.gf_struct[name])) for name in self.block_names]
        settings, options, idle = sort_keywords(keywords, len(modes))
        for name in ("h_int", "h_loc0"):
            if name in keywords:
                raise InputError(f"{name} comes from DCore's [model], not from [impurity_solver]")
        idle += [name for name in keywords if name in DEFAULTS and name not in _CHANGES_THE_PROBLEM]
        if idle and not self._previous:
            print(notice(idle), flush=True)
        settings["h_int"] = from_terms(
            (tuple((dagger, modes[flavour]) for dagger, (_, flavour) in monomial), value)
            for monomial, value in h_int_tensor(self.u_mat, spins=["all"])
        )
        problem = read_problem(self._G0_iw, "G0_iw", self.beta, structure, settings)
        pairs = {pair_label(a, b): n(*a) * n(*b) for a, b in itertools.product(modes, modes)}
        options |= {"observables": pairs | observables, "correlators": correlators}
        if checked_options(problem, options).seed is not None:
            options["seed"] += shell
        options["start_from"] = self._previous.get(shell)

        job, answer, log = (Path(name).resolve() for name in ("input.pickle", "result.h5", "output"))
        job.write_bytes(pickle.dumps((problem, options)))
        try:
            with log.open("w") as file:
                worker = [sys.executable, "-m", f"{__package__}.dcore_worker", str(job), str(answer)]
                launch_mpi_subprocesses(mpirun_command, worker, file)
        finally:
            print(log.read_text(), end="", flush=True)
            job.unlink()

        result = self._previous[shell] = load(answer)
        overwrite(self._Gimp_iw, result.g_iw)
        overwrite(self._Sigma_iw, result.sigma_iw)
        values = [result.observables[label].value for label in pairs]
        self.quant_to_save["nn_equal_time"] = np.reshape(values, (len(modes), len(modes)))
        return result
