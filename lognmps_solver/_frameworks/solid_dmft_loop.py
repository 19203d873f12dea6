"""Puts our Solver into the objects that solid_dmft makes for its impurities, and reports on the solves."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from .._errors import InputError, NumericalError
from .._runtime.agreement import on_first
from .._runtime.ranks import Ranks
from .._storage.atomic import check_writable
from .._triqs.containers import backend
from .._triqs.keywords import WITHOUT_EFFECT, notice, sort_keywords
from .._triqs.measurements import MOST_MODES
from .._triqs.solver import Solver
from .._version import __version__
from .solid_dmft_input import Section
from .solid_dmft_screening import fill_screening

_REAL_SIGMA = "Sigma_Refreq_{}"
"""Where solid_dmft's band plots look for an impurity's Σ(ω), in DMFT_results/last_iter."""


@dataclass
class _Impurity:
    """It outlives solid_dmft's objects, which charge self-consistency makes anew after each DFT step."""

    solver: Solver
    theirs: Any = None
    """solid_dmft's latest wrapper of CT-HYB."""
    unconverged: list[int] = field(default_factory=list)
    """The iterations whose solves fell short."""

    @property
    def file(self) -> Path:
        return Path(self.theirs.general_params["jobname"], f"lognmps_imp{self.theirs.icrsh}.h5")


class Loop:
    """Our side of one run of solid_dmft."""

    def __init__(self, sections: Sequence[Section], ranks: Ranks) -> None:
        self._sections, self._ranks = sections, ranks
        self._impurities: dict[int, _Impurity] = {}

    def announce(self) -> None:
        for section in self._sections:
            which = "all impurities" if section.impurities is None else f"the impurities {section.impurities}"
            options = ", ".join(f"{name} = {value}" for name, value in section.options.items())
            self._say(f'solves {which} with {options or "its defaults"}; solid_dmft calls it "cthyb" below')
            if section.without_effect and self._ranks.rank == 0:
                print(notice(section.without_effect), flush=True)

    def adopt(self, theirs: Any) -> Any:
        """Takes over solid_dmft's wrapper of a solver, if its impurity is ours. No iteration has run yet."""
        index = theirs.icrsh
        section = next((section for section in self._sections if section.solves(index)), None)
        if section is None:
            return theirs
        try:
            general, structure = theirs.general_params, theirs.sum_k.gf_struct_solver_list[index]
            sizes = {
                "n_iw": general["n_iw"],
                "n_tau": general["n_tau"],
                "n_tau_bosonic": section.n_tau_bosonic,
            }
            fresh = _Impurity(Solver(general["beta"], structure, **sizes))
            impurity = self._impurities.setdefault(index, fresh)
            impurity.theirs = theirs
            theirs.triqs_solver_params = self._keywords(theirs, section)
            fill_screening(impurity.solver, theirs)
            on_first(self._ranks, partial(check_writable, impurity.file, "result"))
        except InputError as error:
            raise InputError(f"impurity {index}: {error}") from None
        theirs.triqs_solver, theirs.solve = impurity.solver, partial(self._solve, impurity, theirs.solve)
        theirs.version, theirs.git_hash = f"lognmps_solver {__version__}", "unknown"
        return theirs

    def finish(self) -> None:
        """After the last iteration."""
        if self._ranks.rank:
            return
        for index, impurity in self._impurities.items():
            try:
                self._store_real_sigma(impurity.theirs)
            except (InputError, NumericalError) as error:
                self._say(f"WARNING: impurity {index} gets no {_REAL_SIGMA.format(index)}: {error}")
        for index, impurity in self._impurities.items():
            if impurity.unconverged:
                iterations = ", ".join(map(str, impurity.unconverged))
                self._say(f"WARNING: impurity {index} was NOT converged in these iterations: {iterations}")

    def _keywords(self, theirs: Any, section: Section) -> dict[str, Any]:
        settings = theirs.solver_params
        modes = sum(size for _, size in theirs.sum_k.gf_struct_solver_list[theirs.icrsh])
        if settings["measure_density_matrix"] and modes > MOST_MODES:
            settings["measure_density_matrix"] = False
            self._say(
                f"measure_density_matrix is switched off: it supports {MOST_MODES} spin-orbitals, and "
                f"impurity {theirs.icrsh} has {modes}. Occupations and energies come from G and Sigma."
            )
        keywords = {name: x for name, x in theirs.triqs_solver_params.items() if name not in WITHOUT_EFFECT}
        keywords |= section.options | {"measure_density_matrix": settings["measure_density_matrix"]}
        sort_keywords(keywords, modes)
        return keywords

    def _solve(self, impurity: _Impurity, solve: Callable[..., None], **keywords: Any) -> None:
        theirs, is_first = impurity.theirs, all(x.solver.result is None for x in self._impurities.values())
        if theirs.solver_params["measure_chi"] is not None:  # version 3.3 forgets to pass it on
            theirs.triqs_solver_params["measure_O_tau"] = theirs.solver_params["measure_O_tau"]
        solve(**keywords)
        # solid_dmft has taken G0⁻¹ - G⁻¹, which also holds whatever the thresholds removed from G0.
        theirs.Sigma_freq << impurity.solver.Sigma_iw
        theirs.sum_k.symm_deg_gf(theirs.Sigma_freq, ish=theirs.icrsh)
        result = impurity.solver.result
        assert result is not None
        if not result.converged:
            impurity.unconverged.append(keywords["it"])
            where = f"impurity {theirs.icrsh} is NOT converged in iteration {keywords['it']}"
            self._say(f"WARNING: {where}: {'; '.join(result.warnings)}")
        if self._ranks.rank:
            return
        if is_first:
            self._drop_real_sigmas(theirs)
        try:
            result.save(impurity.file)
        except (OSError, InputError) as error:
            self._say(f"WARNING: the loop goes on without {impurity.file}: {error}")

    def _store_real_sigma(self, theirs: Any) -> None:
        general, index = theirs.general_params, theirs.icrsh
        copied, source, flipped = False, index, False
        if general["magnetic"] and general["afm_order"]:
            copied, source, flipped = general["afm_mapping"][index]
        solved = self._impurities.get(source if copied else index)
        if solved is None or solved.solver.result is None:
            return
        sigma = solved.solver.Sigma_w(backend().gf.MeshReFreq(*general["w_range"], general["n_w"]))
        if copied and flipped:
            for name, g in sigma.copy():
                sigma[name.replace("up", "down") if "up" in name else name.replace("down", "up")] << g
        theirs.sum_k.symm_deg_gf(sigma, ish=index)
        with _archive(general) as archive:
            archive["DMFT_results"]["last_iter"][_REAL_SIGMA.format(index)] = sigma
        self._say(f"Sigma on real frequencies is in DMFT_results/last_iter/{_REAL_SIGMA.format(index)}")

    def _drop_real_sigmas(self, theirs: Any) -> None:
        """Those of an earlier run must not pass for this one's, should it be cut short."""
        with _archive(theirs.general_params) as archive:
            last = archive["DMFT_results"]["last_iter"]
            for name in set(map(_REAL_SIGMA.format, self._impurities)) & set(last.keys()):
                del last[name]

    def _say(self, text: str) -> None:
        if self._ranks.rank == 0:
            print(f"lognmps: {text}", flush=True)


def _archive(general: dict[str, Any]) -> Any:
    return importlib.import_module("h5").HDFArchive(f"{general['jobname']}/{general['seedname']}.h5", "a")
