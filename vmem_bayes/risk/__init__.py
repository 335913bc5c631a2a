"""What could be lost: the distribution of returns, for one asset and for a portfolio."""
