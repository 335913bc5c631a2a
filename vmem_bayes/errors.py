"""The errors and warnings that the package raises, by name.

A message offers its remedy in the words of whoever reads it: arguments in Python, and options under the
`vmem-bayes` command. `option` and `remedy` supply those words where the message is written.
"""

import contextlib
import functools
import shlex
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple


class _Options(NamedTuple):
    own: frozenset[str]
    of_first_run: frozenset[str]


# A prefix must be shorter than the path that it is to match. Our decorators run in contextlib.
_OURS = (str(Path(__file__).parent), contextlib.__file__.removesuffix(".py"))
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_command_options: ContextVar[_Options | None] = ContextVar("command_options", default=None)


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


@contextlib.contextmanager
def under_command(options: Iterable[str], of_first_run: Iterable[str] = ()) -> Iterator[None]:
    """Word this thread's messages for a command that has these options, named as in Python.

    An update can also advise those `of_first_run`, which take a new one.
    """
    token = _command_options.set(_Options(frozenset(options), frozenset(of_first_run)))
    try:
        yield
    finally:
        _command_options.reset(token)


def _worded_for(options: _Options, function: Callable[[Any], Any], job: Any) -> Any:
    with under_command(*options):
        return function(job)


def worded_as_here(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The same function, with messages for this thread's reader wherever it runs."""
    options = _command_options.get()
    return function if options is None else functools.partial(_worded_for, options, function)


def option(name: str, value: object = ...) -> str:
    """An argument as the reader would type it: ``trend=None`` in Python, and ``--trend none`` in a command.

    If the running command has no such option, the words say that it takes Python.
    """
    in_python = f"{name}=" if value is ... else f"{name}={value!r}"
    options = _command_options.get()
    if options is None:
        return in_python
    if name in options.own:
        return _as_flag(name, value)
    if name in options.of_first_run:
        return f"{_as_flag(name, value)} in a new vmem-bayes forecast"
    return f"{in_python} in Python"


def _as_flag(name: str, value: object) -> str:
    flag = name.replace("_", "-")
    if value is ... or value is True:
        return f"--{flag}"
    if value is False:
        return f"--no-{flag}"
    if value is None:
        return f"--{flag} none"
    if isinstance(value, dict):
        value = [f"{key}={entry:g}" for key, entry in value.items()]
    text = ",".join(value) if isinstance(value, list) else str(value)
    return f"--{flag} {shlex.quote(text)}"


def remedy(python: str, command: str) -> str:
    """The advice for the reader, where a command's differs by more than the spelling of an option."""
    return python if _command_options.get() is None else command


def with_kind(kind: type, message: object) -> str:
    """A message as tables of failures and warnings hold it."""
    return f"{kind.__name__}: {message}"


def without_kind(message: str) -> str:
    return message.partition(": ")[2] or message


def warn(message: str, category: type[VMEMWarning]) -> None:
    """Warn at the first line outside this package."""
    if (collected := _collected.get()) is not None:
        collected.append(with_kind(category, message))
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
