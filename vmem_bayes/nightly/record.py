"""The live track record: forecasts are kept as they were made, and scored as their outcomes arrive."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.time.absent_bars import usual_bars
from vmem_bayes.errors import SpecError
from vmem_bayes.evaluation.losses import LOSSES
from vmem_bayes.nightly.briefings import Briefing
from vmem_bayes.nightly.downloads import RETURN
from vmem_bayes.nightly.revisions import Revision
from vmem_bayes.panel.results import PanelResult
from vmem_bayes.results import Result
from vmem_bayes.results.journal import FORECAST_KEYS, FORECAST_VALUES
from vmem_bayes.support.arguments import check_flag

_STEPS = (1, 5)
"""Those that are kept, with the last."""


def by_asset(result: Result | PanelResult) -> Mapping[Hashable, Result]:
    if isinstance(result, PanelResult):
        return result
    return {next(iter(result.journal.sources), "") if result.journal else "": result}


def with_briefings(kept: pd.DataFrame | None, briefings: Mapping[Hashable, Briefing]) -> pd.DataFrame:
    """A forecast from the same origin is replaced, since none of its outcomes is known yet."""
    rows = []
    for asset, briefing in briefings.items():
        horizon = len(briefing.mean)
        mean = briefing.mean.to_numpy()
        lower, upper = briefing.quantile(0.05), briefing.quantile(0.95)
        for step in sorted({horizon, *(step for step in _STEPS if step < horizon)}):
            for i, name in enumerate(briefing.mean):
                at = step - 1, i
                rows.append((asset, name, briefing.origin, step, mean[at], lower[at], upper[at]))
            if briefing.risk is not None:
                limit = briefing.risk["VaR 99%"].iloc[step - 1]
                rows.append((asset, RETURN, briefing.origin, step, np.nan, -limit, np.inf))
    new = pd.DataFrame(rows, columns=FORECAST_KEYS + FORECAST_VALUES)
    if kept is None:
        return new
    origins = {asset: briefing.origin for asset, briefing in briefings.items()}
    return pd.concat([kept[kept["asset"].map(origins) != kept["origin"]], new], ignore_index=True)


def restated(kept: pd.DataFrame | None, revisions: Mapping[Hashable, Revision]) -> pd.DataFrame | None:
    """In the new units, where they were made from rows in the old ones."""
    if kept is None:
        return None
    kept = kept.copy()
    for asset, revision in revisions.items():
        for name, factor in zip(revision.rows.names, revision.factors, strict=True):
            if factor != 1:
                is_of_series = kept["asset"].isin([asset]) & (kept["series"] == name)
                kept.loc[is_of_series & (kept["origin"] <= revision.restated_to), FORECAST_VALUES] *= factor
    return kept


def _target_rows(rows: Observations, origins: pd.Index, steps: np.ndarray) -> np.ndarray:
    """The row that each forecast was of, or -1 if it has not come. Steps count absent bars too."""
    timeline = rows.timeline
    labels = usual_bars(timeline, rows.index) if timeline.kind == "bar" else rows.index
    places = labels.searchsorted(origins, side="right") + steps - 1
    row_of_label = np.append(rows.index.get_indexer(labels), -1)
    return row_of_label[np.minimum(places, len(labels))]


def _scored(result: Result | PanelResult) -> pd.DataFrame:
    """Each forecast with its `target` and the `actual` value, which is NaN until it is known."""
    if not isinstance(result, Result | PanelResult) or not result.journal or result.journal.forecasts is None:
        raise SpecError("This result has kept no forecasts. Those of update and of the command are kept.")
    kept = result.journal.forecasts
    results = by_asset(result)
    actual = np.full(len(kept), np.nan)
    origins = pd.Index(kept["origin"])
    steps = kept["step"].to_numpy()
    for (asset, name), chosen in kept.groupby(["asset", "series"], sort=False).indices.items():
        if asset not in results:
            continue
        rows = results[asset].forecaster.history.rows
        targets = _target_rows(rows, origins[chosen], steps[chosen])
        is_due = targets >= 0
        first = rows.index.searchsorted(origins[chosen][is_due], side="right")
        end = targets[is_due] + 1
        if name in rows.names:
            actual[chosen[is_due]] = rows.values[end - 1, rows.names.index(name)]
        else:
            sums = np.append(0.0, np.nancumsum(rows.moves[:, 0]))
            gaps = np.append(0, np.cumsum(np.isnan(rows.moves[:, 0])))
            actual[chosen[is_due]] = np.where(gaps[end] == gaps[first], sums[end] - sums[first], np.nan)
    return kept.assign(actual=actual)


def track_record(result: Result | PanelResult, *, each: bool = False) -> pd.DataFrame:
    """How the forecasts that `update` or the command made have done, as far as their outcomes are known.

    Steps 1 and 5 and the last of each forecast are kept. The series `return` is summed over the steps, and
    its interval has no upper end and the 99% value-at-risk as its lower one.

    Parameters
    ----------
    result
        What `update` returned, or the command's saved result.
    each
        Whether to give every forecast, and not their summary.

    Returns
    -------
    pandas.DataFrame
        By asset, series and step: the number `scored`, how many fell `outside` their interval and how many
        were `expected` to, the `bias` (the mean of outcome over forecast, less 1) and the `QLIKE` loss of the
        positive outcomes. With `each`, a row for every forecast with its `origin`, `mean`, `lower`, `upper`
        and `actual`.
    """
    scored = _scored(result)
    if check_flag("each", each):
        return scored
    known = scored.dropna(subset="actual")
    actual, mean = known["actual"].to_numpy(), known["mean"].to_numpy()
    is_return = np.isnan(mean)
    scores = known[["asset", "series", "step"]].assign(
        scored=1,
        outside=((actual < known["lower"]) | (actual > known["upper"])).astype(int),
        expected=np.where(is_return, 0.01, 0.1),
        bias=actual / mean - 1,
        QLIKE=np.where(is_return | (actual <= 0), np.nan, LOSSES["gamma"](actual, mean)),
    )
    totals = dict.fromkeys(["scored", "outside", "expected"], "sum") | dict.fromkeys(
        ["bias", "QLIKE"], "mean"
    )
    return scores.groupby(["asset", "series", "step"]).agg(totals)
