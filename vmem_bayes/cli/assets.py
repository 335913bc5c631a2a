"""The assets in a file, each with its series. Among several, one that cannot be used is named and
left out.
"""

from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from vmem_bayes.cli.inputs import Modelled, choose_series, read_tables
from vmem_bayes.cli.outputs import note
from vmem_bayes.data.files.cells import listing
from vmem_bayes.data.inputs.labels import format_names
from vmem_bayes.errors import DataError, SpecError, VMEMError, collected_warnings, without_kind


def read_all(arguments: Namespace) -> tuple[dict[str, Modelled], Mapping[str, Any]]:
    """The assets, and the conventions that the file showed."""
    tables, conventions = read_tables(arguments)
    if len(tables) == 1:
        assets = {symbol: choose_series(table, arguments) for symbol, table in tables.items()}
    else:
        assets = _alike(_usable(tables, arguments))
    symbols_by_line: dict[str, list[str]] = {}
    for symbol, asset in assets.items():
        for line in asset.notes:
            symbols_by_line.setdefault(line, []).append(symbol)
    for line, symbols in symbols_by_line.items():
        note(line if len(symbols) == len(assets) else f"{listing(symbols)}: {line}")
    return assets, conventions


def _usable(tables: Mapping[str, Any], arguments: Namespace) -> dict[str, Modelled]:
    if arguments.splits:
        raise SpecError("The dates in --splits are those of one asset. Choose it with --symbol.")
    assets = {}
    for symbol, table in tables.items():
        try:
            with collected_warnings() as messages:
                assets[symbol] = choose_series(table, arguments)
        except VMEMError as error:
            note(str(error), symbol, f"warning: {symbol} is left out. ")
        for message in messages:
            note(without_kind(message), symbol, f"warning: {symbol}: ")
    if not assets:
        raise DataError("No symbol can be used, for the reasons above.")
    return assets


def _alike(assets: Mapping[str, Modelled]) -> dict[str, Modelled]:
    """The assets that have the series that most have, since a panel's must all be the same."""
    kinds = [tuple(asset.series) for asset in assets.values()]
    usual = max(dict.fromkeys(kinds), key=lambda kind: (kinds.count(kind), len(kind)))
    alike = {symbol: asset for symbol, asset in assets.items() if tuple(asset.series) == usual}
    if others := [symbol for symbol in assets if symbol not in alike]:
        note(
            f"warning: {listing(others)} left out, since the series are not {format_names(usual)}. Name "
            "those that all have with --columns, or take one asset with --symbol."
        )
    return alike
