"""Bayesian copula vector Multiplicative Error Models.

Names are imported when first used, so that importing the package costs nothing.
"""

from importlib import import_module as _load
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "model": ["VMEM"],
    "parts.spec": ["Spec"],
    "parts.component_spec": ["ComponentSpec"],
    "loading": ["load"],
    "results": ["FitResult", "PointResult", "Posterior", "Result"],
    "panel.model": ["Panel"],
    "panel.results": ["PanelResult"],
    "forecasting.forecast": ["Forecast"],
    "forecasting.prediction": ["Prediction"],
    "forecasting.responses": ["ImpulseResponse", "Spillovers"],
    "parts.priors": ["Prior"],
    "evaluation.comparison": ["Backtest"],
    "evaluation.ranking": ["compare"],
    "evaluation.rolling": ["RollingSpillovers", "rolling_spillovers"],
    "graph.linear": ["CopulaVMEM"],
    "graph.component": ["ComponentVMEM"],
    "data.ohlcv": ["from_ohlcv"],
    "data.tables": ["align", "read_table"],
    "data.trades": ["clean_trades", "daily_from_trades"],
    "data.trends": ["MovingAverage"],
    "evaluation.backtesting": ["Candidate", "backtest"],
    "evaluation.hypotheses": [
        "Outcome",
        "wald_test",
        "causality_test",
        "diebold_mariano",
        "likelihood_ratio_test",
        "ljung_box",
    ],
    "evaluation.leave_future_out": ["leave_future_out"],
    "evaluation.replication": ["Replication", "replicate"],
}
_MODULES = ["datasets", "errors", "plots"]
__all__ = [*_MODULES, *(name for names in _HOMES.values() for name in names)]

if TYPE_CHECKING:
    from vmem_bayes import datasets as datasets
    from vmem_bayes import errors as errors
    from vmem_bayes import plots as plots
    from vmem_bayes.data.ohlcv import from_ohlcv as from_ohlcv
    from vmem_bayes.data.tables import align as align
    from vmem_bayes.data.tables import read_table as read_table
    from vmem_bayes.data.trades import clean_trades as clean_trades
    from vmem_bayes.data.trades import daily_from_trades as daily_from_trades
    from vmem_bayes.data.trends import MovingAverage as MovingAverage
    from vmem_bayes.evaluation.backtesting import Candidate as Candidate
    from vmem_bayes.evaluation.backtesting import backtest as backtest
    from vmem_bayes.evaluation.comparison import Backtest as Backtest
    from vmem_bayes.evaluation.hypotheses import Outcome as Outcome
    from vmem_bayes.evaluation.hypotheses import causality_test as causality_test
    from vmem_bayes.evaluation.hypotheses import diebold_mariano as diebold_mariano
    from vmem_bayes.evaluation.hypotheses import likelihood_ratio_test as likelihood_ratio_test
    from vmem_bayes.evaluation.hypotheses import ljung_box as ljung_box
    from vmem_bayes.evaluation.hypotheses import wald_test as wald_test
    from vmem_bayes.evaluation.leave_future_out import leave_future_out as leave_future_out
    from vmem_bayes.evaluation.ranking import compare as compare
    from vmem_bayes.evaluation.replication import Replication as Replication
    from vmem_bayes.evaluation.replication import replicate as replicate
    from vmem_bayes.evaluation.rolling import RollingSpillovers as RollingSpillovers
    from vmem_bayes.evaluation.rolling import rolling_spillovers as rolling_spillovers
    from vmem_bayes.forecasting.forecast import Forecast as Forecast
    from vmem_bayes.forecasting.prediction import Prediction as Prediction
    from vmem_bayes.forecasting.responses import ImpulseResponse as ImpulseResponse
    from vmem_bayes.forecasting.responses import Spillovers as Spillovers
    from vmem_bayes.graph.component import ComponentVMEM as ComponentVMEM
    from vmem_bayes.graph.linear import CopulaVMEM as CopulaVMEM
    from vmem_bayes.loading import load as load
    from vmem_bayes.model import VMEM as VMEM
    from vmem_bayes.panel.model import Panel as Panel
    from vmem_bayes.panel.results import PanelResult as PanelResult
    from vmem_bayes.parts.component_spec import ComponentSpec as ComponentSpec
    from vmem_bayes.parts.priors import Prior as Prior
    from vmem_bayes.parts.spec import Spec as Spec
    from vmem_bayes.results import FitResult as FitResult
    from vmem_bayes.results import PointResult as PointResult
    from vmem_bayes.results import Posterior as Posterior
    from vmem_bayes.results import Result as Result


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return _load(f"{__name__}.{name}")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(_load(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
