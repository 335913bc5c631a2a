"""From checked rows and a definition to a model's layout of parameters."""

from collections import Counter
from dataclasses import replace

import numpy as np

from vmem_bayes.data.events.terms import for_sample
from vmem_bayes.data.inputs.checks import refuse_gaps
from vmem_bayes.data.inputs.labels import format_names
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.scaling.moving_curve import fit_moving_season
from vmem_bayes.data.scaling.scaled import prepare, unscaled
from vmem_bayes.data.time.inference import warn_of_doubts
from vmem_bayes.errors import DataError
from vmem_bayes.parameters.definition import Definition
from vmem_bayes.parameters.layout import ParameterLayout
from vmem_bayes.parameters.priors import declare
from vmem_bayes.parameters.user_values import held_values
from vmem_bayes.parts.means import resolve
from vmem_bayes.support.limits import check_limit
from vmem_bayes.support.threads import one_blas_thread


def build_layout(rows: Observations, definition: Definition) -> ParameterLayout:
    """Check that the model and the rows suit one another, and estimate the rows' scale and the priors'."""
    definition = replace(definition, spec=resolve(definition.spec, rows))
    if not definition.takes_gaps:
        refuse_gaps(rows.frame())
    rows = definition.with_timeline(rows)
    warn_of_doubts(rows.timeline, rows.observed_index)
    events = definition.events and for_sample(definition.events, rows.timeline, rows.observed_index)
    definition = replace(definition, events=events)
    season = fit_moving_season(rows) if definition.seasonal == "trading_day" else None
    outline = ParameterLayout(
        replace(definition, hold={}), replace(unscaled(rows), events=events, season=season)
    )
    _check_size(outline)
    definition = replace(
        definition, priors=declare(outline, definition.priors), hold=held_values(outline, definition.hold)
    )
    training = prepare(rows, definition.trend, definition.seasonal, definition.negative_share)
    layout = ParameterLayout(definition, replace(training, events=events))
    layout.mean.check_data(definition.negative_share)
    with one_blas_thread():
        learnt_priors = layout.mean.learnt_priors(definition.priors)
    return replace(layout, learnt_priors=learnt_priors)


def _check_size(layout: ParameterLayout) -> None:
    rows = layout.training.rows
    check_limit("parameters", len(layout.entries), "Use diagonal terms, fewer lags or fewer series.")
    by_equation = Counter(entry.series for entry in layout.entries if entry.name in layout.mean_blocks)
    needed = layout.mean.fewest_rows(max(by_equation.values()) + 1)  # The marginal has at least one more.
    observed = np.sum(~np.isnan(rows.values), axis=0)
    if observed.min() < min(needed, len(rows)):
        raise DataError(
            f"Column {rows.names[observed.argmin()]!r} has {observed.min()} value(s), and this model needs "
            f"{needed} at the very least. Leave it out, or give more rows."
        )
    if len(rows) < needed:
        raise DataError(
            f"{len(rows)} rows of {format_names(rows.names)} are too few: this model needs {needed} at the "
            "very least, and hundreds to be of use. Give more rows or a simpler model."
        )
