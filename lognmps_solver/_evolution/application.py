"""An MPO applied to an MPS."""

from collections.abc import Iterable, Iterator

from .._tensors._kernel import Layout
from .._tensors.charges import fuse, negate
from .._tensors.mpo import Mpo, identity_site
from .._tensors.mps import LEFT, RIGHT, Arm, Mps
from .._tensors.tensor import Tensor, kernel, unit_leg
from .sweep import Product, Sweeper, Truncation

_EXACT = Truncation(1e-15)


def apply(operator: Mpo, state: Mps, truncation: Truncation | None = None) -> Mps | None:
    """operator|state>, or None if that is zero. Without a truncation the bonds keep all of it."""
    product = _zipped(operator, state, state.arms, _EXACT)
    return product if product is None or truncation is None else compress(product, truncation)


def products(operators: Iterable[Mpo], state: Mps, truncation: Truncation) -> Iterator[Product | None]:
    """Each operator|state>, or None if that is zero, for a sweep that is to truncate it so."""
    weighted = _weighted_arm(state, LEFT), _weighted_arm(state, RIGHT)
    for operator in operators:
        guess = _zipped(operator, state, weighted, truncation)
        yield None if guess is None else Product(operator, state, guess)


def compress(state: Mps, truncation: Truncation) -> Mps:
    """`state` with smaller bonds."""
    sweeper = Sweeper(state)
    sweeper.sweep(lambda _, source: source[None], truncation)
    _, data, frame = sweeper.center()
    return frame.with_center(data)


def _zipped(operator: Mpo, state: Mps, weighted: tuple[Arm, Arm], truncation: Truncation) -> Mps | None:
    """From both ends inwards, each bond keeps what the channels of the operator make of `weighted`."""
    routines = kernel(state.dtype)
    ends = state.end(LEFT), unit_leg(fuse(state.end(RIGHT).charges[0], negate(operator.charge)))
    arms, envs, legs = [], [], []
    for side, leg in enumerate(ends):
        arm, env = [], routines.Environment(leg)
        for w, tensor, target in zip(operator.compiled[side], state.arms[side], weighted[side], strict=False):
            density = routines.DensityMatrix(leg, tensor.layout.site)
            density.add_channels(env, w, *target, 1.0)
            arm.append(Tensor(*density.truncate(truncation.cutoff, truncation.max_bond)[:2]))
            env, leg = env.grow(w, *arm[-1], *tensor), arm[-1].layout.right
        arms.append(tuple(arm))
        envs.append(env)
        legs.append(leg)
    layout = Layout(legs[LEFT], state.center.layout.site, legs[RIGHT].reversed())
    w = operator.compiled[LEFT][len(arms[LEFT])]
    data = routines.LocalOperator(envs[LEFT], w, envs[RIGHT], layout, state.center.layout).apply(
        state.center.data
    )
    if not data.size or abs(data).max() < 1e-100:
        return None
    return Mps((arms[LEFT], arms[RIGHT]), Tensor(layout, data), state.log_norm).with_center(data)


def _weighted_arm(state: Mps, side: int) -> Arm:
    """Each of its tensors as it is with the orthogonality centre on it."""
    routines, behind = kernel(state.dtype), 1 - side
    first = len(state.arms[behind])
    own = center = state.tensor(behind, first)
    overlap, arm = routines.Environment(own.layout.left), []
    for depth in range(first + 1, len(state)):
        density = routines.DensityMatrix(center.layout.left, own.layout.site)
        density.add_states(center.layout, center.data[None])
        basis = Tensor(*density.truncate(_EXACT.cutoff, _EXACT.max_bond)[:2])
        overlap = overlap.grow(identity_site(len(own.layout.site), state.dtype), *basis, *own)
        own = state.tensor(behind, depth)
        layout, ahead = (
            Layout(basis.layout.right, own.layout.site, own.layout.right),
            own.layout.right.reversed(),
        )
        identity = identity_site(len(layout.site), state.dtype)
        moved = routines.LocalOperator(overlap, identity, routines.Environment(ahead), layout, own.layout)
        center = Tensor(layout, moved.apply(own.data))
        arm.append(center.reversed())
    return tuple(arm[::-1])
