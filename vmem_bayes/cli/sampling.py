"""The options for sampling that `forecast` and `run` share."""

import sys
from argparse import Namespace
from typing import Any

from vmem_bayes.support.arguments import check_count, check_share


def check_sampling(arguments: Namespace) -> None:
    """Refuse impossible options before any work is done."""
    for name, least in {"horizon": 1, "draws": 1, "chains": 1, "seed": 0}.items():
        check_count(f"--{name}", getattr(arguments, name) or 0, least)
    if arguments.target_accept is not None:
        check_share("--target-accept", arguments.target_accept)


def sampling_options(arguments: Namespace) -> dict[str, Any]:
    """The arguments for `sample`."""
    return {
        "draws": arguments.draws,
        "chains": arguments.chains,
        "target_accept": arguments.target_accept,
        "random_seed": arguments.seed,
        "progressbar": sys.stderr.isatty(),
    }
