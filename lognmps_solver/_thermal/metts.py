"""Minimally entangled typical thermal states: one step of the chain, and one sample of every average."""

from dataclasses import replace

import numpy as np

from .._evolution.application import apply
from .._evolution.ground_state import dmrg
from .._evolution.sweep import Control, Truncation
from .._evolution.trajectory import Stepping, trajectory
from .._model.anderson import AndersonModel
from .._model.operators import Mode, Operator
from .._tensors.mpo import Mpo
from .._tensors.mps import Mps, product_state
from .._tensors.overlaps import matrix_elements
from .._tensors.sampling import sample
from .._tensors.tensor import Array
from .measurement import Expectations, neutral_products
from .probes import Probes

_OCCUPATION = np.eye(2)
_MIXED = np.array([[1.0, 1.0], [1.0, -1.0]]) / np.sqrt(2)


def purified_modes(model: AndersonModel, purify: str | int) -> list[Mode]:
    """The modes that get an ancilla: the impurity and, for each orbital, `purify` levels nearest zero."""
    if purify == "none":
        return []
    modes = list(model.orbitals)
    for host in model.orbitals:
        levels = sorted(
            (level for level in model.levels if level.host == host), key=lambda level: abs(level.energy)
        )
        named = {"impurity": 0, "auto": min(len(levels) // 2, 3), "all": len(levels)}
        modes += [level.mode for level in levels[: named[purify] if isinstance(purify, str) else purify]]
    return modes


class Sampler:
    """A configuration is the occupation of every mode; those of purified modes are ignored.

    Ancillas let the chain change every charge while each sample conserves them. Without ancillas every
    other collapse is onto (|0> ± |1>) / √2 instead, and charges cannot be used.
    """

    def __init__(self, model: AndersonModel, probes: Probes, purify: str | int, control: Control) -> None:
        self._model, self._probes, self._control = model, probes, control
        purified = purified_modes(model, purify)
        self._lattice = lattice = model.lattice(purified, charges=bool(purified))
        self._hamiltonian = lattice.mpo(model.hamiltonian)
        self._between = _OCCUPATION if purified else _MIXED
        self._statics = Expectations(lattice, probes.statics)
        # Beyond β/2, <A(τ) B(0)> is <B(β-τ) A(0)>. Each distinct second operator needs a trajectory.
        self._branches: dict[Operator, list[tuple[int, complex, Mpo]]] = {}
        self._mpos: dict[Operator, Mpo] = {}
        for k, factor, a, b in neutral_products(
            lattice, [*probes.pairs, *(pair[::-1] for pair in probes.pairs)]
        ):
            self._mpos |= {part: lattice.mpo(part) for part in (a, b) if part not in self._mpos}
            self._branches.setdefault(b, []).append((k, factor, self._mpos[a]))
        self.bond, self.capped, self.nbytes = 1, False, 0

    def seed(self, rng: np.random.Generator) -> list[int]:
        """A configuration drawn from the ground state over all particle numbers."""
        lattice = self._model.lattice([], charges=False)
        start = product_state(
            lattice.sites, list(rng.normal(size=(len(lattice.sites), 2))), lattice.center, lattice.dtype
        )
        hamiltonian, resolution = lattice.mpo(self._model.hamiltonian), 0.1 / self._probes.dlr.beta
        return sample(dmrg(hamiltonian, start, Truncation(1e-7, 24), resolution, 8, self._control)[1], rng)

    def advance(self, configuration: list[int], stepping: Stepping, rng: np.random.Generator) -> list[int]:
        """Two steps of the chain."""
        return self._collapse_twice(self._thermal(configuration, _OCCUPATION, stepping)[0], stepping, rng)

    def measure(
        self, configuration: list[int], stepping: Stepping, rng: np.random.Generator | None = None
    ) -> tuple[Array, list[int]]:
        """One sample of the vector of averages and, given `rng`, the configuration two steps on.

        <A(τ) B(0)> is sampled as <i| exp(-(β/2-τ)H) A exp(-τH) B exp(-βH/2) |i> / <i| exp(-βH) |i>.
        A sample costs many times more than a step, so the step in between is cheap decorrelation.
        """
        half = self._probes.dlr.half
        bras = self._thermal(configuration, _OCCUPATION, stepping, half[-1] - half)
        state, pairs = bras[0], len(self._probes.pairs)
        values = np.zeros((len(half), 2 * pairs), complex)
        for operator, targets in self._branches.items():
            if (excited := apply(self._mpos[operator], state)) is None:
                continue
            kets = self._evolve(excited, half, replace(stepping, taper=0.0), entangled=True)
            logs = np.array([bra.log_norm + ket.log_norm for bra, ket in zip(bras, kets, strict=True)])
            elements = matrix_elements([mpo for _, _, mpo in targets], bras, kets)
            for (k, factor, _), row in zip(
                targets, elements * np.exp(logs - 2 * state.log_norm), strict=True
            ):
                values[:, k] += factor * row
        correlations = np.concatenate([values[:, :pairs], values[::-1, pairs:]])
        vector = self._probes.pack(self._statics([state]), correlations)
        return vector, configuration if rng is None else self._collapse_twice(state, stepping, rng)

    def neighbours(self, configuration: list[int], stepping: Stepping) -> list[tuple[float, list[int]]]:
        """The configurations with one mode flipped, and their weights relative to this one, largest first."""
        flipped = [
            [outcome ^ (k == site) for k, outcome in enumerate(configuration)]
            for site, ancilla in enumerate(self._lattice.purified)
            if not ancilla
        ]
        own, *others = (
            self._thermal(c, _OCCUPATION, stepping)[0].log_norm for c in (configuration, *flipped)
        )
        return sorted(
            zip(np.exp(2 * np.minimum(np.array(others) - own, 0.0)).tolist(), flipped, strict=True),
            reverse=True,
        )

    def _collapse_twice(self, state: Mps, stepping: Stepping, rng: np.random.Generator) -> list[int]:
        bases = [np.eye(4) if ancilla else self._between for ancilla in self._lattice.purified]
        return sample(self._thermal(sample(state, rng, bases), self._between, stepping)[0], rng)

    def _thermal(
        self, outcomes: list[int], basis: Array, stepping: Stepping, times: Array | None = None
    ) -> list[Mps]:
        vectors = {
            mode: basis[outcome % 2] for mode, outcome in zip(self._lattice.modes, outcomes, strict=True)
        }
        return self._evolve(
            self._lattice.product(vectors), self._probes.dlr.half[-1:] if times is None else times, stepping
        )

    def _evolve(self, state: Mps, times: Array, stepping: Stepping, entangled: bool = False) -> list[Mps]:
        states: dict[int, Mps] = {}
        nbytes = 0
        for step in trajectory(self._hamiltonian, state, times, stepping, self._control, entangled=entangled):
            states |= step.outputs
            nbytes += step.state.nbytes + len(step.outputs) * step.state.center.data.nbytes
            self.bond, self.capped = max(self.bond, step.state.max_bond), self.capped or step.capped
        self.nbytes = max(self.nbytes, 2 * nbytes)
        return [states[k] for k in range(len(times))]
