"""Comparisons that several tests make."""

import numpy as np
from scipy import stats


def differences(function, x, step=1e-4):
    """Central differences of the fourth order."""
    moves = step * np.eye(len(x))
    near, far = ([function(x + n * move) - function(x - n * move) for move in moves] for n in (1, 2))
    return (8 * np.array(near) - far) / (12 * step)


def assert_mean_within_error(draws, expected):
    assert (np.abs(np.mean(draws, axis=0) - np.asarray(expected)) < 4 * stats.sem(draws, axis=0)).all()


def assert_sampled_well(posterior, least_ess):
    found = posterior.diagnostics
    assert found["divergences"] == 0
    assert found["largest r_hat"] < 1.01
    assert found["smallest ess_bulk"] > least_ess


def column(run, model, horizon, name):
    chosen = (run.scores["model"] == model) & (run.scores["horizon"] == horizon)
    return run.scores[chosen].pivot(index="target", columns="series", values=name)
