"""The law of the innovations, and the likelihood and posterior bound to a model's data."""
