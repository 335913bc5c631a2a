"""From trades to daily series."""
