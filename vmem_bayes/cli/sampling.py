"""The options for sampling that `forecast` and `run` share."""

import sys
from argparse import Namespace
from typing import Any

from vmem_bayes.support.arguments import check_count, check_share

_DEFAULTS = {"nuts": {"draws": 1000, "chains": 4}, "laplace": {"draws": 200, "chains": 1}}


def check_sampling(arguments: Namespace) -> None:
    """Refuse impossible options before any work is done."""
    for name, least in {"horizon": 1, "draws": 1, "chains": 1, "seed": 0}.items():
        if (value := getattr(arguments, name)) is not None:
            check_count(f"--{name}", value, least)
    if arguments.target_accept is not None:
        check_share("--target-accept", arguments.target_accept)


def sampling_options(arguments: Namespace, method: str = "nuts") -> dict[str, Any]:
    """The arguments for `sample`."""
    return {
        **{name: getattr(arguments, name) or default for name, default in _DEFAULTS[method].items()},
        "method": method,
        "target_accept": arguments.target_accept,
        "random_seed": arguments.seed,
        "progressbar": sys.stderr.isatty(),
    }
