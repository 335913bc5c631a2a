"""What a marginal may leave out."""

from vmem_bayes.kernels.arrays import Array
from vmem_bayes.kernels.jit import subkernel


@subkernel
def prepare(shape: Array) -> None:
    """Write into `shape`, from `PREPARED` on, whatever `log_tail` would otherwise compute again at every
    point.

    It may also set `BEND_CENTRE` and `BEND_WIDTH`, if the normal score bends sharply near that y and is
    nearly straight beyond that distance from it.
    """


@subkernel
def has_mean(shape: Array) -> bool:
    """Whether these shapes, each within its domain, leave the distribution a finite mean."""
    return True
