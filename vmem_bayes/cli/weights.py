"""A portfolio's weights from a file: a row for each asset, with its symbol and its weight."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from vmem_bayes.cli.outputs import note
from vmem_bayes.data.files.cells import tidy
from vmem_bayes.data.files.layout import name_key
from vmem_bayes.data.files.reader import read_assets
from vmem_bayes.errors import DataError, FileFormatError
from vmem_bayes.risk.portfolio import read_weights

_LAYOUT = "Give it the columns 'symbol' and 'weight', under a row with those names."
_NAMES = ("weight", "weights")
_LARGEST_GROSS = 10.0


def _weights_in(table: pd.DataFrame, file: Path) -> pd.Series:
    named = [name for name in table if name_key(name) in _NAMES]
    if len(named) != 1:
        raise FileFormatError(f"{file.name}: it is not clear which column holds the weights. {_LAYOUT}")
    return table[named[0]]


def weights_from(file: Path, assets: Mapping[Any, object]) -> pd.Series:
    if len(assets) < 2:
        raise DataError(
            "--weights is for a file of prices with several symbols, and this one has a single asset."
        )
    frames = read_assets(file, date_column=False, in_header=_NAMES).frames
    if "" in frames:
        words = frames[""].select_dtypes(exclude="number")
        if words.shape[1] != 1:
            raise FileFormatError(f"{file.name}: it is not clear which column holds the symbols. {_LAYOUT}")
        weights = _weights_in(frames[""], file).set_axis(
            [tidy(symbol).upper() for symbol in words.iloc[:, 0]]
        )
    else:
        weights = pd.concat({symbol: _weights_in(table, file) for symbol, table in frames.items()}).droplevel(
            1
        )
    weights = read_weights(weights, assets)
    if abs(weights.sum() - 100) < 1:
        note("The weights add up to 100, so they are taken as percent (--weights).")
        return weights / 100
    if weights.abs().sum() > _LARGEST_GROSS:
        raise DataError(
            f"The sizes of the weights in {file.name} add up to {weights.abs().sum():,.6g}. Give them as "
            "shares of the capital, such as 0.25, and not as amounts or percent."
        )
    return weights
