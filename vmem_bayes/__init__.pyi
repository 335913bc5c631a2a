"""The public names. Editors read this list, and so does `lazy_loader`."""

from . import datasets as datasets
from . import errors as errors
from . import plots as plots
from .data.files import align as align
from .data.files import read_table as read_table
from .data.prices.ohlcv import from_ohlcv as from_ohlcv
from .data.scaling.trends import MovingAverage as MovingAverage
from .data.trades.daily import clean_trades as clean_trades
from .data.trades.daily import daily_from_trades as daily_from_trades
from .evaluation.backtests.candidate import Candidate as Candidate
from .evaluation.backtests.result import Backtest as Backtest
from .evaluation.backtests.running import backtest as backtest
from .evaluation.hypotheses import Outcome as Outcome
from .evaluation.hypotheses import causality_test as causality_test
from .evaluation.hypotheses import diebold_mariano as diebold_mariano
from .evaluation.hypotheses import likelihood_ratio_test as likelihood_ratio_test
from .evaluation.hypotheses import ljung_box as ljung_box
from .evaluation.hypotheses import wald_test as wald_test
from .evaluation.leave_future_out import leave_future_out as leave_future_out
from .evaluation.ranking import compare as compare
from .evaluation.replication import Replication as Replication
from .evaluation.replication import replicate as replicate
from .evaluation.rolling_spillovers import RollingSpillovers as RollingSpillovers
from .evaluation.rolling_spillovers import rolling_spillovers as rolling_spillovers
from .forecasting.forecast import Forecast as Forecast
from .forecasting.prediction import Prediction as Prediction
from .forecasting.responses import ImpulseResponse as ImpulseResponse
from .forecasting.responses import Spillovers as Spillovers
from .graph.component import ComponentVMEM as ComponentVMEM
from .graph.linear import CopulaVMEM as CopulaVMEM
from .loading import load as load
from .model import VMEM as VMEM
from .panel.model import Panel as Panel
from .panel.results import PanelResult as PanelResult
from .parts.component_spec import ComponentSpec as ComponentSpec
from .parts.priors import Prior as Prior
from .parts.spec import Spec as Spec
from .results import FitResult as FitResult
from .results import PointResult as PointResult
from .results import Posterior as Posterior
from .results import Result as Result

__version__: str
