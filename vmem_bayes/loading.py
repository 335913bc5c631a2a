"""Restore a saved result."""

from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from vmem_bayes.data.time.calendars import Calendar
from vmem_bayes.errors import FileFormatError, VMEMError
from vmem_bayes.forecasting.forecaster import Forecaster
from vmem_bayes.inference.estimators.estimate import Estimation
from vmem_bayes.inference.sampling.nuts import BY_DRAW, Chains
from vmem_bayes.likelihood.laws import CopulaLaw
from vmem_bayes.model import VMEM
from vmem_bayes.panel.reports import Report
from vmem_bayes.panel.results import PanelResult
from vmem_bayes.panel.saving import market_from, pool_from
from vmem_bayes.panel.stacking import unstacked
from vmem_bayes.results import FitResult, PointResult, Posterior, archive, journal
from vmem_bayes.results.archive import asset_name
from vmem_bayes.support.arguments import as_path


def _stacked_result(header: dict[str, Any], arrays: dict[str, np.ndarray], calendar: Calendar | None) -> Any:
    layout, history = archive.layout_from(arrays, calendar, header)
    places = {label: place for place, label in enumerate(header["parameters"])}
    order = [places[layout.label(entry)] for entry in layout.entries]
    theta = arrays["theta"][:, order]
    forecaster = Forecaster(layout, layout.flats_of(theta), history)
    model = VMEM.from_layout(layout, history.rows.index[header["estimated_on"] :])
    if header["kind"] == "fit":
        covariance = arrays["covariance"][np.ix_(order, order)]
        return FitResult(model, forecaster, Estimation(**header["estimation"], covariance=covariance))
    statistics = {
        name.removeprefix("statistic "): (BY_DRAW, values)
        for name, values in arrays.items()
        if name.startswith("statistic ")
    }
    by_chain = theta.reshape(header["chains"], -1, len(order))
    chains = Chains(by_chain, xr.Dataset(statistics), header["interrupted"], header["sampler"])
    return Posterior(model, forecaster, chains, header["targeting"], header["log_likelihood"])


def _panel(tree: Any, header: dict[str, Any], version: int) -> PanelResult:
    if version < 5:
        found = [_result(tree[f"assets/{i}"].copy(), version) for i in range(len(header["assets"]))]
    else:
        found = [_stacked_result(*parts) for parts in unstacked(tree)]
        for i, added in tree["assets"].children.items() if "assets" in tree.children else ():
            found[int(i)].idata.update({name: group.copy() for name, group in added.children.items()})
    results = dict(zip(map(asset_name, header["assets"]), found, strict=True))
    notes = ([(asset_name(asset), text) for asset, text in header[kind]] for kind in ("failures", "warnings"))
    return PanelResult(
        results, tuple(header["series"]), market_from(tree, header), pool_from(header), Report(*notes)
    )


def _estimation(tree: Any, header: dict[str, Any], version: int) -> Estimation:
    """Before format 3, only the Hessian's errors of a posterior mode allowed for the prior."""
    estimation = Estimation(**header["estimation"], covariance=None)
    if version < 3 and estimation.method == "map" and estimation.cov_type in ("robust", "opg"):
        return estimation
    return replace(estimation, covariance=tree["vmem_bayes/estimation"]["covariance"].to_numpy())


def _result(tree: Any, version: int) -> Any:
    header = archive.header_from(tree)
    if header["kind"] == "panel":
        return _panel(tree, header, version)
    forecaster = archive.forecaster_from(tree, header)
    appended = forecaster.history.rows.index[header["estimated_on"] :]
    model = VMEM.from_layout(replace(forecaster.layout, law_type=CopulaLaw), appended)
    if header["kind"] == "fixed":
        return PointResult(model, forecaster)
    if header["kind"] == "fit":
        return FitResult(model, forecaster, _estimation(tree, header, version))
    group = tree["vmem_bayes/chains"].to_dataset()
    chains = Chains(
        group["theta"].to_numpy(),
        group.drop_dims("parameter"),
        header["interrupted"],
        header["sampler"],
        header["foreign"],
    )
    posterior = Posterior(model, forecaster, chains, header["targeting"], header["log_likelihood"])
    # The saved tree, with any groups that the user added, takes the place of the one built on demand.
    vars(posterior)["idata"] = tree.drop_nodes("vmem_bayes")
    return posterior


def load(path: str | PathLike[str]) -> FitResult | PointResult | Posterior | PanelResult:
    """The result that `save` wrote, with its model and data. The file is only read, never run.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    FitResult, PointResult, Posterior or PanelResult
        The same kind as was saved.
    """
    file = as_path(path)
    file.open("rb").close()  # A file that is missing or not ours to read has its own error.
    try:
        tree = archive.read(file)
        result = _result(tree, tree.attrs["vmem_bayes_format"])
        if "journal" in tree["vmem_bayes"].children:
            vars(result)["journal"] = journal.journal_from(tree[journal.GROUP].to_dataset())
        return result
    except VMEMError:
        raise
    except (OSError, ValueError, KeyError, TypeError, IndexError, RuntimeError) as error:
        raise FileFormatError(
            f"{file} is not a whole saved result: it is cut short, damaged or another kind of file. Copy "
            "or save it again. Tables are read with read_table."
        ) from error
