"""Backtests of value-at-risk and expected shortfall, on the windows of any other backtest."""
