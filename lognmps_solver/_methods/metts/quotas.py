"""Which walk takes which sample."""

import numpy as np

from ..._accuracy.statistics import DECORRELATED, MIN_SAMPLES
from ..._tensors.tensor import Array

WALK_LENGTH = 8
"""A further walk is begun only for so many more samples. A shorter one is mostly warm-up."""
FEW_WALKS = MIN_SAMPLES // WALK_LENGTH


def least_length(ranks: int) -> int:
    """With a rank for each of the least number of samples, warm-ups cost no time, and a walk need only be
    long enough to show that its samples are independent."""
    return DECORRELATED if ranks >= MIN_SAMPLES else WALK_LENGTH


def lengths_at(total: int, lengths: Array, most_walks: int, walk_length: int) -> Array:
    """Those of walks that have these `lengths` now, once they have `total` samples together.

    A few walks grow side by side to `walk_length`. Then further ones are added, each of that length, until
    there are `most_walks`. From there on the shortest grows.
    """
    lengths = lengths.copy()
    _level(lengths[: _first_walks(most_walks, walk_length)], total - lengths.sum(), walk_length)
    room = np.maximum(walk_length - lengths[:most_walks], 0)
    lengths[:most_walks] += np.clip(total - lengths.sum() - (np.cumsum(room) - room), 0, room)
    _level(lengths[:most_walks], total - lengths.sum(), total)
    return lengths


def place_of(walk: int, position: int, most_walks: int, walk_length: int) -> int:
    """About the number of that sample in this order."""
    if position >= walk_length:
        return position * most_walks + walk
    first = _first_walks(most_walks, walk_length)
    return walk * walk_length + position if walk >= first else position * first + walk


def unbiased(finished: Array) -> Array:
    """How many samples of each walk may count when time is up. Walks through cheap configurations have got
    further, so none counts for more than any walk before it. Which those are does not depend on the cost."""
    return np.minimum.accumulate(finished)


def _first_walks(most_walks: int, walk_length: int) -> int:
    return min(max(FEW_WALKS, MIN_SAMPLES // walk_length), most_walks)


def _level(lengths: Array, samples: int, ceiling: int) -> None:
    """Adds them in place, always to the shortest."""
    while samples > 0 and (least := lengths.min()) < ceiling:
        shortest = np.flatnonzero(lengths == least)[:samples]
        step = min(samples // len(shortest), lengths[lengths > least].min(initial=ceiling) - least)
        lengths[shortest] += step
        samples -= step * len(shortest)
