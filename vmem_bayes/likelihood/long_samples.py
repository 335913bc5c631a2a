"""The likelihood of a long sample, with its segments shared among the cores."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from vmem_bayes.kernels import likelihood
from vmem_bayes.kernels.arrays import KernelData, Structure
from vmem_bayes.support.threads import usable_cores

FEWEST_ROWS = 4 * likelihood.SEGMENT_ROWS


def log_likelihood(
    flat: np.ndarray, st: Structure, data: KernelData, weights: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """As the kernel of this name. No digit depends on the number of cores."""
    if likelihood.is_admissible(flat, st):
        segments = likelihood.segments(flat, st, data)
        pointwise = np.empty(len(weights))
        gradients = np.zeros((len(segments), len(gradient)))
        waiting = iter(range(len(segments)))  # Each thread takes the next segment from here.

        def take_segments() -> bool:
            return all(
                likelihood.add_segment(flat, st, data, segments[s], weights, pointwise, gradients[s])
                for s in waiting
            )

        cores = usable_cores()
        with ThreadPoolExecutor(cores) as threads:
            helpers = [threads.submit(take_segments) for _ in range(cores - 1)]
            if all([take_segments(), *(helper.result() for helper in helpers)]):
                gradients.sum(axis=0, out=gradient)
                return pointwise
    gradient.fill(0.0)
    return np.full(len(weights), -np.inf)
