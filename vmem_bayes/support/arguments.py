"""Checks of plain arguments, with messages that say what to pass."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from vmem_bayes.errors import SpecError

Seed = int | np.random.Generator | np.random.SeedSequence | None


class _DefaultTrue(int):
    def __repr__(self) -> str:
        return "True"


TRUE_BY_DEFAULT: Any = _DefaultTrue(1)
"""A default of True that can be told from a True that the caller passed."""


def check_choice(what: str, value: Any, choices: Sequence[Any]) -> None:
    """Refuse a `value` that is not one of `choices`."""
    if not (isinstance(value, str | None) and value in choices):
        raise SpecError(f"Unknown {what} {value!r}. Choose from {', '.join(map(repr, choices))}.")


def check_count(what: str, value: Any, least: int = 1) -> None:
    """Refuse a `value` that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise SpecError(f"{what} must be a whole number of at least {least}, not {value!r}.")


def check_share(what: str, value: Any) -> None:
    """Refuse a `value` that is not strictly between 0 and 1."""
    if not (isinstance(value, float | np.floating) and 0 < value < 1):
        raise SpecError(f"{what} must be between 0 and 1; got {value!r}. For 90% use 0.9.")


def check_number(what: str, value: Any) -> None:
    """Refuse a `value` that is not one finite number."""
    if not (isinstance(value, Real) and np.isfinite(float(value))):
        raise SpecError(f"{what} must be a number, not {value!r}.")


def check_kind(what: str, value: Any, kind: Any, remedy: str) -> None:
    """Refuse a `value` that is not an instance of `kind`. `remedy` says what would be."""
    if not isinstance(value, kind):
        raise SpecError(f"{what} takes {remedy}, not a {type(value).__name__}.")


def as_path(path: Any) -> Path:
    check_kind("path", path, str | PathLike, "the name of a file")
    return Path(path).expanduser()


def as_counts(what: str, values: Any) -> list[int]:
    """One whole number from 1 up, or several, as a list."""
    counts = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    for count in counts or [None]:
        check_count(what, count)
    return [int(count) for count in counts]


def check_flag(what: str, value: Any) -> bool:
    """Refuse a `value` such as "no", which would count as true."""
    if not (isinstance(value, Real | np.bool_) and value in (True, False)):
        raise SpecError(f"{what} is True or False, not {value!r}.")
    return bool(value)


def generator(random_seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(random_seed)
    except (TypeError, ValueError):
        raise SpecError(
            f"random_seed is a whole number from 0 up or a Generator, not {random_seed!r}."
        ) from None


def central(level: Any) -> dict[str, float]:
    """The quantiles that bound a central interval of this probability."""
    check_share("level", level)
    return {"lower": round((1 - level) / 2, 12), "upper": round((1 + level) / 2, 12)}


def percentiles(level: Any) -> dict[str, float]:
    """The same under names such as "5%"."""
    return {f"{100 * q:g}%": q for q in central(level).values()}


def seeds_by_name(random_seed: Any) -> Callable[..., np.random.SeedSequence]:
    """A function from a job's names to its seed, which depends on no other job and not on their order."""
    check_count("random_seed", 0 if random_seed is None else random_seed, 0)
    entropy = np.random.SeedSequence(random_seed).entropy

    def seed(*names: Any) -> np.random.SeedSequence:
        return np.random.SeedSequence(entropy, spawn_key=[zlib.crc32(str(name).encode()) for name in names])

    return seed
