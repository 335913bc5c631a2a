"""Pictures. Each function returns its matplotlib figure, which a notebook shows and `savefig` writes."""

from vmem_bayes.plots.diagnostics import copula_pairs, overview, pit, qq, residual_acf
from vmem_bayes.plots.effects import impulse_responses, spillover_history, spillover_map
from vmem_bayes.plots.forecasts import cumulative_gains, fan_chart, joint_contours
from vmem_bayes.plots.panels import shrinkage
from vmem_bayes.plots.risk import breaches, return_fan
from vmem_bayes.plots.series import components, detrending, fitted
from vmem_bayes.plots.trading import trading_day

__all__ = [
    "breaches",
    "components",
    "copula_pairs",
    "cumulative_gains",
    "detrending",
    "fan_chart",
    "fitted",
    "impulse_responses",
    "joint_contours",
    "overview",
    "pit",
    "qq",
    "residual_acf",
    "return_fan",
    "shrinkage",
    "spillover_history",
    "spillover_map",
    "trading_day",
]
