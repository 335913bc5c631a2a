"""What a model is made of: a mean, marginals and a copula. Nothing here needs Numba."""
