"""A model's parameters: their table, priors and given values, and the objective that they enter."""
