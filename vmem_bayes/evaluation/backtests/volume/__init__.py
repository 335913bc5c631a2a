"""Backtests of a trading day's volume, and of the schedules that are planned from it."""
