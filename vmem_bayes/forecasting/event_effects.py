"""The effects of a model's events, in percent and with intervals."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from vmem_bayes.data.events.terms import event_terms
from vmem_bayes.errors import SpecError
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.forecasting.returns import reading
from vmem_bayes.forecasting.returns.equation import fit_equation
from vmem_bayes.forecasting.returns.estimation import event_parameter
from vmem_bayes.support.arguments import central

_DRAWS = 4000
_FIXED_SEED = 0
SPREAD_OF_RETURNS = "spread of returns"


def event_effects(
    forecaster: Forecaster, estimates: pd.Series, limits: Callable[[float], pd.DataFrame] | None, level: float
) -> pd.DataFrame:
    """`limits` gives the intervals of the `estimates`, if the result has any."""
    layout = forecaster.layout
    quantiles = central(level)
    if not (terms := event_terms(layout.training.events)):
        raise SpecError("This model has no events in its sample. Build it with events=.")
    known = estimates.to_frame("effect").join(
        limits(level) if limits else pd.DataFrame(columns=list(quantiles))
    )
    known = known.astype(float)
    labels = {
        (term.event, name, term.day): f"calendar[{name}, {term.name}]"
        for name in layout.names
        for term in terms
    }
    logs = {key: known.loc[label] for key, label in labels.items() if label in known.index}
    rows = layout.training.rows
    if reading.has_sizes(rows, reading.volatility_series(rows, None)):
        logs |= _on_returns(forecaster, logs, level)
    table = pd.DataFrame(
        list(logs.values()), pd.MultiIndex.from_tuples(logs, names=["event", "series", "day"])
    )
    return 100 * np.expm1(table.loc[list(dict.fromkeys(term.event for term in terms))])


def _on_returns(
    forecaster: Forecaster, on_series: dict[tuple, pd.Series], level: float
) -> dict[tuple, pd.Series]:
    """On day 0: what comes through the expected volatility, and the return equation's own term.

    The equation is estimated given that volatility, and its term makes up for an error in it. So the
    interval of the sum is the equation's alone.
    """
    equation = fit_equation(forecaster)
    names = list(equation.priors)
    values = np.vstack(
        [equation.laplace.estimates, equation.laplace.draw(_DRAWS, np.random.default_rng(_FIXED_SEED))]
    )
    elasticity = values[:, names.index("elasticity")] * (0.5 if equation.is_variance else 1.0)
    found = {}
    for event in equation.events:
        on_volatility = on_series.get((event, equation.volatility, "0"), {"effect": 0.0})["effect"]
        total = elasticity * on_volatility + values[:, names.index(event_parameter(event))]
        limits = {name: np.quantile(total[1:], q) for name, q in central(level).items()}
        found[event, SPREAD_OF_RETURNS, "0"] = pd.Series({"effect": total[0], **limits})
    return found
