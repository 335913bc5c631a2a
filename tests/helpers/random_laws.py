"""Random parameters for any marginals and copula."""

import numpy as np

from vmem_bayes.parts.marginals import marginal_blocks

SHAPES = {"weibull": (0.8, 4), "lognormal": (0.2, 1), "inverse_gamma": (3, 20)}
FURTHER_SHAPES = {
    "zero_prob": (0.05, 0.3),
    "mix_weight": (0.2, 0.8),
    "mix_shape": (0.2, 0.8),
    "mix_mean": (0.7, 2),
}
SHAPES |= dict.fromkeys(["gb2", "burr", "generalized_gamma"], (0.2, 0.9))
FURTHER_SHAPES |= {"shape_p": (0.5, 8), "shape_q": (0.5, 8)}


def law_parameters(rng, marginals, copula):
    k = len(marginals)
    params = {
        "phi": np.array(
            [rng.uniform(*SHAPES.get(name.removeprefix("zero_"), (0.8, 25))) for name in marginals]
        )
    }
    for block in marginal_blocks(marginals, range(k))[1:]:
        params[block.name] = rng.uniform(*FURTHER_SHAPES[block.name], k)
    if copula != "independent":
        params["corr"] = np.corrcoef(rng.normal(size=(k, 3 * k + 2)))
    if copula not in ("independent", "normal"):
        params["nu"] = np.array(rng.uniform(2.5, 40))
    return params
