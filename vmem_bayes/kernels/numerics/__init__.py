"""General numerical tools: vectorised loops, special functions, Chebyshev tables and small matrices."""
