"""From bars as vendors give them to those of the regular session, and to daily series."""
