"""Hand a posterior to nutpie, without the seconds that building and compiling a PyMC graph would take.

The fast route gives nutpie C functions, through a class that is private to it. It is taken only if that class
is as we know it and the C functions agree with Python's. The public route gives the same posterior through
Python calls, so that the chains queue for the GIL and gain nothing from a second core.
"""

import ctypes
import functools
import sys
from dataclasses import fields
from types import SimpleNamespace
from typing import Any

import numpy as np
from numba import types

from vmem_bayes.kernels import callbacks
from vmem_bayes.kernels.callbacks import Ridges
from vmem_bayes.kernels.jit import c_function
from vmem_bayes.likelihood.objective import Objective

_KNOWN_VERSION = "0.16."
_UNUSED_FIELDS = (
    "shared_var_keys",
    "logp_func",
    "expand_func",
    "_shapes",
    "_transform_adapt_args",
    "reparameterized_names",
)


class Whitened:
    """A posterior in the coordinates w of `callbacks.Target`, in which it is about standard normal."""

    def __init__(self, objective: Objective, centre: np.ndarray, factor: np.ndarray, ridges: Ridges) -> None:
        self.objective = objective
        symmetric = np.ascontiguousarray((factor + factor.T) / 2)
        self.target = callbacks.Target(centre, symmetric, ridges, *objective.arguments)
        self.size = len(centre)

    def _unwhitened(self, w: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        return callbacks.unwhitened(
            np.array(w, float), self.target.centre, self.target.factor, self.target.ridges
        )

    def log_density(self, w: np.ndarray) -> tuple[float, np.ndarray]:
        u, log_jacobian, stretched = self._unwhitened(w)
        value, d_u = self.objective.log_posterior(u, 1.0)
        d_w = callbacks.pull_back(np.array(w, float), self.target.factor, self.target.ridges, stretched, d_u)
        return float(value + log_jacobian), d_w

    def parameters(self, w: np.ndarray) -> np.ndarray:
        return self.objective.constrain(self._unwhitened(w)[0])

    def initial_point(self, seed: int) -> np.ndarray:
        w = np.random.default_rng(seed).normal(size=self.size)
        while not np.isfinite(self.log_density(w)[0]):
            w /= 2
        return w


def _call(function: tuple[int, np.ndarray], *arguments: Any) -> int:
    address, record = function
    words = [a.ctypes.data if isinstance(a, np.ndarray) else a for a in (*arguments, record)]
    return ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_size_t] * len(words))(address)(*words)


def _agree(posterior: Whitened, log_density: Any, parameters: Any) -> bool:
    """Whether the C functions give what Python does, at a point where a chain might start."""
    size = posterior.size
    w = posterior.initial_point(0)
    value = np.empty(1)
    gradient = np.empty(size)
    theta = np.empty(size)
    statuses = _call(log_density, size, w, gradient, value), _call(parameters, size, size, w, theta)
    expected = np.hstack([*posterior.log_density(w), posterior.parameters(w)])
    return not any(statuses) and np.allclose(
        np.hstack([value, gradient, theta]), expected, rtol=1e-6, atol=1e-6
    )


def _through_c(posterior: Whitened) -> Any:
    """nutpie's PyMC model is the one that takes C functions, and it needs nothing of PyMC.

    None if it is unsafe.
    """
    import nutpie

    size = types.int64
    vector = types.CPointer(types.float64)
    log_density = c_function(callbacks.log_density, posterior.target, size, vector, vector, vector)
    parameters = c_function(callbacks.parameters, posterior.target, size, size, vector, vector)
    if log_density is None:
        return None
    known = dict.fromkeys(_UNUSED_FIELDS) | {
        "compiled_logp_func": SimpleNamespace(address=log_density[0]),
        "compiled_expand_func": SimpleNamespace(address=parameters[0]),
        "initial_point_func": posterior.initial_point,
        "user_data": log_density[1],
        "shared_data": {"kept alive": posterior},
        "shape_info": (["theta"], None, [(posterior.size,)]),
        "n_expanded": posterior.size,
        "_n_dim": posterior.size,
        "_coords": {},
        "dims": {},
    }
    model: Any = getattr(getattr(nutpie, "compile_pymc", None), "CompiledPyMCModel", None)
    if not (
        nutpie.__version__.startswith(_KNOWN_VERSION)
        and model
        and {f.name for f in fields(model)} == set(known)
    ):
        _explain(f"nutpie {nutpie.__version__} is not built as expected")
        return None
    if not _agree(posterior, log_density, parameters):
        _explain("the sampler's C functions failed their check")
        return None
    return model(**known)


@functools.cache
def _explain(reason: str) -> None:
    print(f"vmem-bayes: {reason}, so chains run through Python, which is slower.", file=sys.stderr)


def _through_python(posterior: Whitened) -> Any:
    from nutpie.compiled_pyfunc import from_pyfunc

    return from_pyfunc(
        posterior.size,
        make_logp_fn=lambda: posterior.log_density,
        make_expand_fn=lambda *seeds: lambda w: {"theta": posterior.parameters(w)},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(posterior.size,)],
        expanded_names=["theta"],
        make_initial_point_fn=posterior.initial_point,
    )


def for_nutpie(posterior: Whitened) -> Any:
    """A model that `nutpie.sample` takes. Its one variable is `theta`."""
    return _through_c(posterior) or _through_python(posterior)
