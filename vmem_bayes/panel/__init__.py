"""Many assets at once: a market factor that they share, and priors that are learnt across them."""
