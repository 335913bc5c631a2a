"""Where a command's words and files go."""

import sys
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from vmem_bayes.support.display import table_text


def note(line: str) -> None:
    """Say what was decided. This goes where warnings do, so that standard output holds only results."""
    print(line, file=sys.stderr, flush=True)


def show(heading: list[str], table: pd.DataFrame) -> None:
    print(*heading, table_text(table), "", sep="\n", flush=True)


def targets_in(arguments: Namespace, names: Iterable[str]) -> dict[str, Path]:
    """Where the results will go, checked before any work is done."""
    targets = {name: arguments.out / name for name in names}
    if (taken := [path for path in targets.values() if path.exists()]) and not arguments.overwrite:
        raise FileExistsError(f"{taken[0]} exists. Choose another folder with --out, or pass --overwrite.")
    arguments.out.mkdir(parents=True, exist_ok=True)
    return targets
