"""Between named tensors and the vectors that the kernels take."""

import numpy as np
import pytensor.tensor as pt

from vmem_bayes.graph.ops import Tensor
from vmem_bayes.kernels.arrays import NOWHERE
from vmem_bayes.likelihood.objective import Objective
from vmem_bayes.parameters.layout import ParameterLayout
from vmem_bayes.parts.protocols import Arrays


def estimated_blocks(objective: Objective, theta: Tensor) -> Arrays:
    """θ as unit-free tensors, by block."""
    layout = objective.layout
    blank = layout.unpack(objective.coordinates.fixed)
    blocks = {}
    for name, positions in layout.positions.items():
        source = objective.coordinates.source[positions]
        free = (source != NOWHERE) & layout.blocks[name].estimated
        fixed = pt.as_tensor(np.where(free, 0.0, blank[name]))
        blocks[name] = (
            fixed + theta[np.where(free, source, 0).ravel()].reshape(free.shape) * free
            if free.any()
            else fixed
        )
    return blocks


def flat_vector(layout: ParameterLayout, arrays: Arrays) -> Tensor:
    """The flat vector, from tensors in the data's units.

    Blocks that are not given keep their blank values.
    """
    blank = layout.blank()
    pieces = [pt.as_tensor(blank)]
    source = np.arange(len(blank))
    length = len(blank)
    for name, value in layout.for_kernels(arrays).items():
        stored = layout.blocks[name].stored
        source[layout.positions[name][stored]] = length + np.flatnonzero(stored)
        pieces.append(pt.as_tensor(value).ravel())
        length += stored.size
    return pt.concatenate(pieces)[source]
