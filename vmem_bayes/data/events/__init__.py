"""Dated events that the user knows of, such as earnings reports: their table, timing and regressors."""
