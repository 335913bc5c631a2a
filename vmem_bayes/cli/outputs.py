"""Where a command's words and files go."""

import sys
from argparse import Namespace
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import pandas as pd

from vmem_bayes.data.files.cells import listing
from vmem_bayes.errors import without_kind
from vmem_bayes.panel.reports import Report
from vmem_bayes.support.display import table_text

_kept: ContextVar[list[tuple[Hashable, str]] | None] = ContextVar("kept", default=None)


def note(line: str, asset: Hashable = None, prefix: str = "") -> None:
    """Say what was decided. This goes where warnings do, so that standard output holds only results."""
    print(prefix + line, file=sys.stderr, flush=True)
    if (kept := _kept.get()) is not None:
        kept.append((asset, line))


@contextmanager
def kept_notes() -> Iterator[list[tuple[Hashable, str]]]:
    """All that is noted meanwhile, by asset and under None for all."""
    kept: list[tuple[Hashable, str]] = []
    token = _kept.set(kept)
    try:
        yield kept
    finally:
        _kept.reset(token)


def tell(report: Report, by_asset: bool, verb: str = "is not updated") -> None:
    """Show what was gathered of the assets. A message that many share is shown once."""
    for asset, message in report.failures:
        note(without_kind(message), asset, f"warning: {asset} {verb}: ")
    assets: dict[str, list[Hashable]] = {}
    for asset, message in dict.fromkeys(report.warnings):
        assets.setdefault(without_kind(message), []).append(asset if by_asset else None)
    for message, own in assets.items():
        if len(own) > 1:
            note(f"{listing(own, 8)}: {message}", None, "warning: ")
        else:
            note(message, own[0], "warning: " if own[0] is None else f"warning: {own[0]}: ")


def show(heading: list[str], table: pd.DataFrame) -> None:
    print(*heading, table_text(table), "", sep="\n", flush=True)


def targets_in(arguments: Namespace, names: Iterable[str]) -> dict[str, Path]:
    """Where the results will go, checked before any work is done."""
    targets = {name: arguments.out / name for name in names}
    if (taken := [path for path in targets.values() if path.exists()]) and not arguments.overwrite:
        raise FileExistsError(f"{taken[0]} exists. Choose another folder with --out, or pass --overwrite.")
    arguments.out.mkdir(parents=True, exist_ok=True)
    return targets
