"""Run models and baselines through history. `running.py` is the way in."""
