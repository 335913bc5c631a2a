"""The options that a run keeps in its result, so that `update` need not be told them again."""

import secrets
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from vmem_bayes.cli.options import HORIZON, LAYOUT, MAX_AGE
from vmem_bayes.nightly.briefings import Request

_KEPT = ("horizon", "seed", "units", "max_age", "market_column")
_FILES = ("events", "market", "weights")


def with_options(settings: Mapping[str, Any], arguments: Namespace) -> dict[str, Any]:
    """Those that were typed replace the kept ones.

    A run without a seed draws one, so that it can be repeated.
    """
    typed = {name: getattr(arguments, name, None) for name in (*LAYOUT, *_KEPT)}
    for name in _FILES:
        if file := getattr(arguments, name):
            typed[name] = "" if str(file) == "none" else str(file.resolve())
    defaults = {"horizon": HORIZON, "max_age": MAX_AGE, "seed": secrets.randbits(32)}
    return defaults | dict(settings) | {name: value for name, value in typed.items() if value is not None}


def request_of(settings: Mapping[str, Any], dates: Any = None) -> Request:
    horizon = len(dates) if dates else settings["horizon"]
    return Request(
        horizon, settings["seed"], settings.get("units"), dates, settings.get("is_numbered", False)
    )
