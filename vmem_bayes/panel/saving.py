"""What a saved panel holds besides its assets' results: the market and the learnt priors."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from vmem_bayes.panel.market import Market, Offsets
from vmem_bayes.panel.pooling import Pool
from vmem_bayes.results.archive import asset_name, index_from, index_parts, plain


def shared_groups(market: Market | None, pool: Pool | None, header: dict[str, Any]) -> dict[str, xr.Dataset]:
    groups = {}
    header = header | {"kind": "panel"}
    if market:
        labels, header["index"] = index_parts(market.series.index)
        header["market"] = {
            "series": list(market.series),
            "assets": market.assets,
            "by_trading_day": market.by_trading_day,
        }
        arrays: dict[str, Any] = {
            "index": ("row", labels),
            "values": (("row", "column"), market.series.to_numpy()),
            "returns": ("row", market.returns.reindex(market.series.index).to_numpy()),
            "is_shared": (("row", "column"), market.is_shared),
        }
        if market.settled:
            header["market"]["settled"] = market.settled.rows
            arrays |= {
                "offsets": (("asset", "column"), market.settled.levels),
                "counts": (("asset", "column"), market.settled.counts),
            }
        groups["vmem_bayes/market"] = xr.Dataset(arrays)
    if pool:
        header["priors"] = pool.priors.reset_index().to_dict("list")
        header["shrinkage"] = pool.shrinkage.to_dict("list")
    return groups | {"vmem_bayes": xr.Dataset(attrs={"header": json.dumps(header, default=plain)})}


def market_from(tree: xr.DataTree, header: dict[str, Any]) -> Market | None:
    if "market" not in header:
        return None
    arrays = {name: np.array(variable) for name, variable in tree["vmem_bayes/market"].to_dataset().items()}
    index = index_from(arrays["index"], header["index"])
    series = pd.DataFrame(arrays["values"], index, header["market"]["series"])
    assets = tuple(map(asset_name, header["market"]["assets"]))
    # In format 2 the market was never missing, and each date was final.
    is_shared = arrays.get("is_shared", np.ones(series.shape, bool))
    settled = None
    if assets:
        settled = Offsets(header["market"].get("settled", len(index)), arrays["offsets"], arrays["counts"])
    return Market(
        series,
        pd.Series(arrays["returns"], index),
        is_shared,
        assets,
        settled,
        header["market"].get("by_trading_day", False),
    )


def pool_from(header: dict[str, Any]) -> Pool | None:
    if "priors" not in header:
        return None
    shrinkage = header["shrinkage"] | {"asset": list(map(asset_name, header["shrinkage"]["asset"]))}
    return Pool(pd.DataFrame(header["priors"]).set_index("parameter"), pd.DataFrame(shrinkage))
