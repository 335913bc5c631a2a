"""The errors and warnings that the package raises, by name."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

# A prefix must be shorter than the path that it is to match. Our decorators run in contextlib.
_OURS = (str(Path(__file__).parent), contextlib.__file__.removesuffix(".py"))
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class VMEMError(ValueError):
    """A mistake that the caller can mend. The message says how."""


class DataError(VMEMError):
    """The data cannot be modelled as given."""


class SpecError(VMEMError):
    """The model, its parameters or an option make no sense as given."""


class FileFormatError(VMEMError):
    """A file cannot be read, or could be read in more than one way."""


class LimitError(VMEMError):
    """A request is larger than the package supports."""


class VMEMWarning(UserWarning):
    """The base of every warning that the package gives."""


class DataWarning(VMEMWarning):
    """The data look suspect, or rows were set aside on request."""


class ConvergenceWarning(VMEMWarning):
    """An estimator stopped short of a solution."""


class BoundaryWarning(VMEMWarning):
    """An estimate lies on the edge of the admissible region."""


class SamplingWarning(VMEMWarning):
    """The posterior draws should not be trusted as they are."""


class NegativeMeanWarning(VMEMWarning):
    """A negative coefficient drove a conditional mean to zero or below."""


class HeavyTailWarning(VMEMWarning):
    """A forecast's mean may not exist."""


class PanelWarning(VMEMWarning):
    """Some assets of a panel failed or gave warnings."""


class BacktestWarning(VMEMWarning):
    """Some windows of a backtest failed or gave warnings."""


def warn(message: str, category: type[VMEMWarning]) -> None:
    """Warn at the first line outside this package."""
    if (collected := _collected.get()) is not None:
        collected.append(f"{category.__name__}: {message}")
    else:
        warnings.warn(message, category, skip_file_prefixes=_OURS, stacklevel=2)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings to report them elsewhere. `warnings.catch_warnings` is process-wide."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
