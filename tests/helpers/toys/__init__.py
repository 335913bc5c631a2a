"""A mean and a copula that the package knows nothing of. They show what it takes to add a part."""
