"""What a mean may leave out. Each function here is the form for a mean that has no use for it."""

from vmem_bayes.kernels.arrays import Array, KernelData, Structure
from vmem_bayes.kernels.jit import subkernel

FORGOTTEN = 1e-24
"""A filter has forgotten where it set out from once no more than this share of it is left."""


@subkernel
def run_in_start(flat: Array, st: Structure, data: KernelData, row: int) -> int:
    """A row from which the filter can set out afresh, and have forgotten that it did by `row`."""
    return 0


@subkernel
def is_admissible(flat: Array, st: Structure) -> bool:
    """Whether the parameters define a process. That μ is positive in the sample is checked elsewhere."""
    return True


@subkernel
def log_prior(flat: Array, st: Structure, numbers: Array, gradient: Array) -> float:
    """A term of at most 0 that joins the parameters in the prior. Its gradient is added to `gradient`."""
    return 0.0


@subkernel
def complete(flat: Array, st: Structure) -> None:
    """Turn the parameters that are estimated into those that the filter reads, in place."""


@subkernel
def pull_back_complete(flat: Array, st: Structure, gradient: Array) -> None:
    """Turn a gradient in the result of `complete` into one in its argument `flat`, in place."""


@subkernel
def constrain(flat: Array, st: Structure, tuning: Array) -> float:
    """Turn the coordinates that the mean defines into values, in place. See `Mean.joint_coordinates`.

    Returns the log Jacobian.
    """
    return 0.0


@subkernel
def pull_back_constrain(
    flat: Array, st: Structure, tuning: Array, d_jacobian: float, gradient: Array
) -> None:
    """Turn a gradient in `flat`, the result of `constrain`, into one in its coordinates, in place."""


@subkernel
def unconstrain(flat: Array, st: Structure, tuning: Array) -> None:
    """The inverse of `constrain`."""
