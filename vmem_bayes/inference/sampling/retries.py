"""Do what a user would do by hand when default chains of the paper's models diverge: take shorter steps.

A few divergent draws come from the far tail of a posterior, which shorter steps can follow. Many come from a
model that does not suit the data, and are only reported.
"""

from collections.abc import Callable
from typing import Any

from vmem_bayes.inference.sampling.nuts import Chains, sampler_settings
from vmem_bayes.parameters.layout import ParameterLayout

_FEWEST_DRAWS = 1000
_FEW_DIVERGENCES = 0.005
_CAREFUL = {"tune": 400, "target_accept": 0.995}


def were_chosen_for_the_user(settings: dict[str, Any], layout: ParameterLayout) -> bool:
    """Whether these are default settings, or those of a second run."""
    tuning = {name: settings.get(name) for name in _CAREFUL}
    defaults = [sampler_settings(layout, None, None, None, is_curved) for is_curved in (False, True)]
    return tuning in (_CAREFUL, *({name: one[name] for name in _CAREFUL} for one in defaults))


def again_if_diverged(run: Callable[[dict[str, Any]], Chains], settings: dict[str, Any]) -> Chains:
    """`run` takes the sampler's settings."""
    chains = run(settings)
    if chains.interrupted or chains.theta.shape[1] < _FEWEST_DRAWS:
        return chains
    divergent = float(chains.statistics["diverging"].mean())
    return run(settings | _CAREFUL) if 0 < divergent < _FEW_DIVERGENCES else chains
