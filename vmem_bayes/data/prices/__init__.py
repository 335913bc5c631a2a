"""The steps from a vendor's table of prices to series, which `ohlcv.py` runs in order.

`assets` sorts out the symbols, and `names` and `columns` find the prices. `rows` sets aside what is no
trading day, with the help of `absurd` and `idle`. `stated` and `splits` restate shares. `levels` tells which
columns are prices.
"""
