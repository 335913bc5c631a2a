"""Do what a user would do by hand when default chains mix badly: take shorter steps, or more of them.

On some assets two of the component model's averages are nearly interchangeable. The posterior then has a
long, curved ridge, along which NUTS moves slowly. Most assets have none, and should not pay for it.

A few divergent draws come from the far tail of a posterior, which shorter steps can follow. Many come from a
model that does not suit the data, and are only reported.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from vmem_bayes.inference.sampling.diagnostics import MAX_R_HAT
from vmem_bayes.inference.sampling.mixing import mixing
from vmem_bayes.inference.sampling.nuts import Chains, sampler_settings
from vmem_bayes.parameters.layout import ParameterLayout

_FEWEST_DRAWS = 1000
"""In shorter chains R-hat is too noisy to go by."""
_ENOUGH = 0.25
_AIM = 0.4
"""The smallest effective sample size as a share of the draws: what will do, and what a new run aims for."""
_LONGEST_STRIDE = 16
_MOST_NEW_RUNS = 2
_FEW_DIVERGENCES = 0.005
_CAREFUL = {"tune": 400, "target_accept": 0.995}


def were_chosen_for_the_user(settings: dict[str, Any], layout: ParameterLayout) -> bool:
    """Whether these are the default settings, or those of a second run."""
    tuning = {name: settings.get(name) for name in _CAREFUL}
    defaults = sampler_settings(layout, None, None, None)
    return tuning in (_CAREFUL, {name: defaults[name] for name in _CAREFUL})


def until_mixed(
    run: Callable[[dict[str, Any], int], Chains], settings: dict[str, Any], has_ridges: bool
) -> Chains:
    """`run` takes the sampler's settings and the stride between the draws that it keeps.

    Without ridges, only a few divergences are a reason to run again, and only once.
    """
    stride = 1
    chains = run(settings, stride)
    for _ in range(_MOST_NEW_RUNS if has_ridges else 1):
        count, length, _ = chains.theta.shape
        if chains.interrupted or length < _FEWEST_DRAWS:
            break
        divergent = float(chains.statistics["diverging"].mean())
        diverged = divergent > 0 and (has_ridges or divergent < _FEW_DIVERGENCES)
        slow = False
        if has_ridges:
            found = mixing(chains.theta, tails=False)
            share = np.nan_to_num(found["ess_bulk"].min(), nan=1.0) / (count * length)
            slow = share < _ENOUGH or found["r_hat"].max() >= MAX_R_HAT
        if not (slow or diverged):
            break
        if diverged:
            settings = settings | _CAREFUL
        if slow:
            stride = min(stride * max(2, math.ceil(_AIM / share)), _LONGEST_STRIDE)
        chains = run(settings, stride)
    return chains
