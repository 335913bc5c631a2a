"""R-hat and effective sample sizes against ArviZ's."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import signal

from vmem_bayes.inference.sampling.mixing import mixing

AXES = {"chain_axis": 0, "draw_axis": 1}


def awkward_draws(chains, length):
    """From antithetic to nearly stuck, then the same with ties, chains apart, and unequal spreads."""
    noise = np.random.default_rng(0).normal(size=(chains, length, 6))
    decays = (-0.9, -0.3, 0.0, 0.5, 0.9, 0.999)
    plain = np.dstack([signal.lfilter([1], [1, -decay], noise[..., i]) for i, decay in enumerate(decays)])
    chain = np.arange(chains)[:, None, None]
    return np.dstack([plain, plain.round(1), plain + chain, plain * (1 + chain)])


@pytest.mark.parametrize("chains", [1, 2, 4])
@pytest.mark.parametrize("length", [4, 51])
def test_they_are_arvizs(chains, length):
    draws = awkward_draws(chains, length)
    found = mixing(draws)
    np.testing.assert_allclose(found["ess_bulk"], array_stats.ess(draws, method="bulk", **AXES), rtol=1e-9)
    r_hat = array_stats.rhat(draws, **AXES) if chains > 1 else np.nan
    np.testing.assert_allclose(found["r_hat"], r_hat, rtol=1e-9)


def test_constants_and_short_chains_have_none():
    draws = awkward_draws(4, 50)
    draws[..., 1] = 3.0
    assert mixing(draws).isna().any(axis=1).tolist() == [i == 1 for i in range(draws.shape[2])]
    assert mixing(draws[:, :3]).isna().all(axis=None)


def test_chains_that_never_move_but_stand_apart_disagree():
    draws = np.broadcast_to(np.arange(4.0)[:, None, None], (4, 50, 1))
    assert mixing(draws, tails=False)["r_hat"].item() > 100
