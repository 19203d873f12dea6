"""An MPO applied to an MPS."""

from .._tensors._kernel import Layout
from .._tensors.charges import fuse, negate
from .._tensors.mpo import Mpo
from .._tensors.mps import LEFT, RIGHT, Mps
from .._tensors.tensor import Tensor, kernel, unit_leg
from .sweep import Sweeper, Truncation


def apply(operator: Mpo, state: Mps, truncation: Truncation | None = None) -> Mps | None:
    """operator|state>, or None if that is zero. Without a truncation the bonds keep all of it."""
    routines = kernel(state.dtype)
    ends = state.end(LEFT), unit_leg(fuse(state.end(RIGHT).charges[0], negate(operator.charge)))
    arms, envs, legs = [], [], []
    for side, leg in enumerate(ends):
        arm, env = [], routines.Environment(leg)
        for w, tensor in zip(operator.compiled[side], state.arms[side], strict=False):
            density = routines.DensityMatrix(leg, tensor.layout.site)
            density.add_channels(env, w, *tensor, 1.0)
            arm.append(Tensor(*density.truncate(1e-15, 2**30)[:2]))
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
    product = Mps((arms[LEFT], arms[RIGHT]), Tensor(layout, data), state.log_norm).with_center(data)
    return product if truncation is None else compress(product, truncation)


def compress(state: Mps, truncation: Truncation) -> Mps:
    """`state` with smaller bonds."""
    sweeper = Sweeper(state)
    sweeper.sweep(lambda _, source: source[None], truncation)
    _, data, frame = sweeper.center()
    return frame.with_center(data)
