"""The one sweep driver. What it computes is decided by the local solver that it is given."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._tensors._kernel import Layout, Leg
from .._tensors.mpo import Mpo, identity_site
from .._tensors.mps import LEFT, RIGHT, Arm, Mps
from .._tensors.tensor import Array, Tensor, kernel

LocalSolver = Callable[[Any, Array], Array]
"""(projected Hamiltonian, projected source) -> rows that the basis should span, the main one first."""

_ENRICHED_SHARES = 4e-2, 1e-4
"""Where `max_bond` binds, enrichment displaces the state, and what it displaces would call for yet more. So
only this much of the discarded weight sets it: some on the way out, whose bases are thrown away, and
little on the way back. With none on the way back, terms that act across the centre would never start."""
_NEGLIGIBLE_SHARE = 1e-2
"""A bond gains nothing from discarding less than this part of what the worst bond does."""
_STACKED_BLOCK = 128
"""Below this mean number of elements in a block, a few wide products are faster than one for each block."""
_STACKED_NUMBERS = 2.5e5
"""Unless the elements of a tensor times the channels of H are more than this, and leave the cache."""


@dataclass(frozen=True)
class Truncation:
    """How large a basis each bond keeps."""

    cutoff: float = 1e-10
    """Largest weight that a bond may discard."""
    max_bond: int = 2**30


class Stopped(Exception):
    """Ends a sweep before it is done. Each cause has a subclass, and `SweepHooks.poll` may raise any."""


class Abandoned(Stopped):
    """The work is no longer wanted, or the partner has stopped."""


class Partner(NamedTuple):
    """Another process that holds the same state. Each of the two sweeps one arm."""

    side: int
    """This process's arm."""
    exchange: Callable[[Any], Any]
    """Sends an object to the other process and returns the one that it sent."""


class SweepHooks(NamedTuple):
    """How a sweep is run, as opposed to what it computes."""

    poll: Callable[[], None] = lambda: None
    """Called before each site."""
    partner: Partner | None = None


class Product(NamedTuple):
    """operator|state>, whose bonds would be too large to hold."""

    operator: Mpo
    state: Mps
    guess: Mps
    """An approximation, whose bases a sweep can start from."""


class _Bond(NamedTuple):
    """All that lies between one end of the chain and a bond."""

    leg: Leg
    basis: Tensor | None
    hamiltonian: Any
    overlap: Any
    """<this basis|the source's basis>, with the operator of a `Product` in between."""


class _Pass(NamedTuple):
    truncation: Truncation
    enrichment: float
    """The weight of the directions into which H takes the state, beside the targets' weight of one."""


class Sweeper:
    """Improves the bases of an MPS, one site at a time, for a problem posed by H and a source state.

    A sweep runs from the centre to the right end and back, then to the left end and back. At each site
    H and the source are projected into the current bases, the local solver answers with one or several
    vectors, and the bond behind is rebuilt to span them. Nothing is carried from site to site but the
    bases, so the local problem is always the exact Galerkin projection of the global one.
    """

    def __init__(
        self, source: Mps | Product, hamiltonian: Mpo | None = None, hooks: SweepHooks | None = None
    ) -> None:
        operator, self._source, state = source if isinstance(source, Product) else (None, source, source)
        self._poll, self._partner = hooks or SweepHooks()
        self._kernel = kernel(state.dtype)
        self._hamiltonian = hamiltonian
        self._sites = [state.tensor(LEFT, depth).layout.site for depth in range(len(state))]
        identities = [identity_site(len(site), state.dtype) for site in self._sites]
        self._identities = identities, identities[::-1]
        self._acting = operator.compiled if operator else self._identities
        """On the source, by side and depth."""
        self._stacks: tuple[list[_Bond], list[_Bond]] = ([], [])
        self.discarded = 0.0
        """Largest weight that a bond discarded in the last sweep."""
        self.capped = False
        """Whether `max_bond` has made a bond discard more than the cutoff."""
        self.resumable = False
        """Whether the environments that outlast a sweep are to be those of a new sweeper, to the last
        digit."""
        for side, stack in enumerate(self._stacks):
            end = self._kernel.Environment(state.end(side))
            stack.append(_Bond(state.end(side), None, end, end))
            for basis, own in zip(state.arms[side], self._source.arms[side], strict=True):
                self._push(side, basis, own if operator else None)

    def restart(self, state: Mps) -> None:
        """Makes `state`, which must lie in the current bases, the source."""
        self._source, self._acting = state, self._identities
        for stack in self._stacks:
            stack[:] = [_Bond(leg, basis, h, self._kernel.Environment(leg)) for leg, basis, h, _ in stack]

    def sweep(self, solve: LocalSolver, truncation: Truncation) -> None:
        passes = _passes(truncation, self.discarded)
        self.discarded = 0.0
        if self._partner is None:
            for side in (RIGHT, LEFT):
                self._sweep_arm(side, solve, passes)
            return
        side, exchange = self._partner
        try:
            self._sweep_arm(side, solve, passes)
        except Stopped:
            exchange(None)
            raise
        theirs = exchange((self._arm(side), self.discarded, self.capped))
        if theirs is None:
            raise Abandoned
        self.discarded, self.capped = max(self.discarded, theirs[1]), self.capped or theirs[2]
        del self._stacks[1 - side][1:]
        for basis, source in zip(theirs[0], self._source.arms[1 - side], strict=True):
            self._push(1 - side, basis, source)

    def agree(self, decision: bool) -> bool:
        """Whether the partner, if there is one, also decides so."""
        return decision if self._partner is None else self._partner.exchange(decision) and decision

    def center(self) -> tuple[Any, Array, Mps]:
        """The projected H and source at the centre, and an MPS to put the answers in."""
        layout, hamiltonian, source = self._project(LEFT, self._source.center)
        arms = self._arm(LEFT), self._arm(RIGHT)
        return hamiltonian, source, Mps(arms, Tensor(layout, source), self._source.log_norm)

    def _arm(self, side: int) -> Arm:
        return tuple(bond.basis for bond in self._stacks[side] if bond.basis)

    def _sweep_arm(self, side: int, solve: LocalSolver, passes: tuple[_Pass, _Pass]) -> None:
        """From the centre out to one end, and back."""
        for behind, (truncation, enrichment) in zip((1 - side, side), passes, strict=True):
            for _ in self._source.arms[side]:
                self._poll()
                self._move(behind, solve, truncation, enrichment, inward=behind == side)

    def _site(self, side: int) -> tuple[int, int]:
        """The current site, counted from this side and from the left."""
        depth = len(self._stacks[side]) - 1
        return depth, depth if side == LEFT else len(self._sites) - 1 - depth

    def _project(self, side: int, source: Tensor) -> tuple[Layout, Any, Array]:
        behind, ahead = self._stacks[side][-1], self._stacks[1 - side][-1]
        depth, site = self._site(side)
        layout = Layout(behind.leg, self._sites[site], ahead.leg.reversed())
        projector = self._kernel.LocalOperator(
            behind.overlap, self._acting[side][depth], ahead.overlap, layout, source.layout
        )
        hamiltonian = None
        if self._hamiltonian:
            channels = self._hamiltonian.arrays[site].shape[1 - side]
            small = layout.size < min(_STACKED_BLOCK * layout.block_count, _STACKED_NUMBERS / channels)
            kind = self._kernel.StackedHamiltonian if small else self._kernel.BlockwiseHamiltonian
            w = self._hamiltonian.compiled[side][depth]
            hamiltonian = kind(behind.hamiltonian, w, ahead.hamiltonian, layout)
        return layout, hamiltonian, projector.apply(source.data)

    def _move(
        self, side: int, solve: LocalSolver, truncation: Truncation, enrichment: float, inward: bool
    ) -> None:
        behind, (depth, site) = self._stacks[side][-1], self._site(side)
        own = self._source.tensor(side, depth)
        layout, hamiltonian, source = self._project(side, own)
        targets = solve(hamiltonian, source)
        density = self._kernel.DensityMatrix(behind.leg, self._sites[site])
        density.add_states(layout, targets)
        if hamiltonian:
            hamiltonian.enrich(density, targets[0], enrichment)
        new_layout, data, discarded = density.truncate(truncation.cutoff, truncation.max_bond)
        self.discarded = max(self.discarded, discarded)
        if not self.capped and discarded > 1.01 * truncation.cutoff:
            # A full bond can fall short of the cap, since the kernel drops a multiplet whole.
            self.capped = 4 * new_layout.right.dim >= 3 * truncation.max_bond
        self._stacks[1 - side].pop()
        self._push(side, Tensor(new_layout, data), own, None if inward and self.resumable else hamiltonian)

    def _push(self, side: int, basis: Tensor, source: Tensor | None, local: Any = None) -> None:
        """Adds a site to one side. Without a source tensor, the basis is the source's own.

        `local` is the projected H of that site, if it is at hand.
        """
        behind, (depth, _) = self._stacks[side][-1], self._site(side)
        leg = basis.layout.right
        if local:
            hamiltonian = local.grown(*basis)
        else:
            hamiltonian = self._hamiltonian and behind.hamiltonian.grow(
                self._hamiltonian.compiled[side][depth], *basis, *basis, True
            )
        if source is None:
            overlap = self._kernel.Environment(leg)
        else:
            overlap = behind.overlap.grow(self._acting[side][depth], *basis, *source)
        self._stacks[side].append(_Bond(leg, basis, hamiltonian, overlap))


def _passes(truncation: Truncation, discarded: float) -> tuple[_Pass, _Pass]:
    """The outward and the inward pass of a sweep, given what the last sweep discarded.

    Enrichment is how a bond acquires new sectors and how distant sites become entangled. Near the
    discarded weight it would be cut off again, and near one it would crowd out the targets.
    """
    cutoff = max(truncation.cutoff, _NEGLIGIBLE_SHARE * discarded)

    def enrichment(share: float) -> float:
        return min(0.5 * math.sqrt(max(truncation.cutoff, share * discarded)), 0.1)

    outward, inward = (
        _Pass(Truncation(cutoff, truncation.max_bond), enrichment(x)) for x in _ENRICHED_SHARES
    )
    return outward, inward
