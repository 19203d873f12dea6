"""What rare configurations would add to G, where its two halves fail to meet without them.

On one side of β/2, common configurations sample a pole at the energy ε. On the other side it takes those of
another charge, with the weight exp(-β|ε|). So each side lacks a piece that decays as exp(-|ε (τ - β/2)|), and
the mismatches of value and slope give the sizes of both.
"""

import numpy as np

from ..._measure.prepared import Prepared
from ..._model.anderson import AndersonModel
from ..._model.operators import Mode
from ..._tensors.tensor import Array
from .channels import MISMATCHES, Partition
from .control_variates import Residuals
from .sample_plan import SLOPE_TIME
from .walks import Ensemble

_DECAYS = 4.0, 8.0
"""The range of β|ε|. With less, the configurations are drawn. With much more, the pole dies before β/2."""


def bridge(
    prepared: Prepared, ensemble: Ensemble, partition: Partition, g: int, residuals: Residuals, mean: Array
) -> tuple[Array, float]:
    """The slopes [residual, value] of a fit that adds those pieces to channel `g`, and the error of G that is
    left: all that they change. The mismatches vanish on average, so no fixed decay biases a long run."""
    model, mismatches = AndersonModel(prepared.problem, *ensemble.setting[:2]), partition.mismatches(g, mean)
    units = np.eye(mismatches.size).reshape(-1, MISMATCHES, *mismatches.shape)
    # The pieces of both sides add in the slope and cancel in the value, so this is the most that β|ε| can be.
    most = np.abs(mismatches[:, 2]) / np.maximum(SLOPE_TIME * np.abs(mismatches[:, 0]), 1e-300)
    pieces = np.array(
        [
            partition.values(g, vector, -unit)
            for mode, decay, own in zip(partition.modes[g], np.clip(most, *_DECAYS), units, strict=True)
            for vector, unit in zip(_pieces(prepared, model, mode, decay), own, strict=True)
        ]
    )
    return residuals.slopes_of(-pieces), residuals.effect(mismatches.reshape(1, -1) @ pieces)


def _pieces(prepared: Prepared, model: AndersonModel, mode: Mode, decay: float) -> list[Array]:
    """The averages that make up for a unit of each mismatch of this mode of the model's basis."""
    quantities, (block, i), found = prepared.quantities, mode, []
    dlr, level = quantities.dlr, model.problem.h_loc0[block]
    orbital = model.rotations.get(block, np.eye(len(level)))[:, i]
    peak = np.exp(-decay * np.abs(dlr.times / dlr.beta - 0.5)) / 2
    for shape in (peak * np.repeat([1, -1], len(dlr.half)), peak / (SLOPE_TIME * decay)):
        # Of G and then of F. The mismatch of F is that with all of H_loc.
        for parts in ([[1, -level[i, i]], [-level[i, i], 0]], [[0, 1], [1, 0]]):
            vector = quantities.layout.zeros()
            green = quantities.layout.view(vector, ("green", quantities.blocks.index(block)))
            green[:] = np.multiply.outer(dlr.fit(shape), np.kron(parts, np.outer(orbital, orbital.conj())))
            found.append(quantities.symmetrised(vector))
    return found
