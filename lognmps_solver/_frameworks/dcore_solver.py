"""The class that DCore calls once for each shell and iteration, in a directory of its own.

DCore forbids MPI in its own process, so the solve runs under its MPI command, as its lattice sums do.
"""

import itertools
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
from .._triqs.containers import overwrite
from .._triqs.keywords import DEFAULTS, notice, sort_keywords
from .._triqs.measurements import pair_label
from .._triqs.reading import read_problem

_CHANGES_THE_PROBLEM = ("imag_threshold", "off_diag_threshold")
NO_VERTEX = "two-particle vertices are not computed: set calc_only_chiloc = True in [bse]"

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
    ) -> tuple[None, dict[Flavours, Array]]:
        """No vertex, and χ[i, j, k, l] = <c†_i c_j ; c†_l c_k>, less the product of the means, at the first
        `num_wb` bosonic frequencies. Elements that vanish by symmetry are left out."""
        if not only_chiloc:
            raise InputError(NO_VERTEX)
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
        return None, chi

    def calc_Xloc_ph_sparse(self, *arguments: Any) -> None:
        raise InputError(NO_VERTEX)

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
