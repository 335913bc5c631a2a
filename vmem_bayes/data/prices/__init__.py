"""The steps from a vendor's table of prices to series, which `data/ohlcv.py` runs in order.

`names` and `columns` find the prices, `assets` sorts out the symbols, `rows` sets aside what is no
trading day, and `splits` restates shares. `spacing` tells how long a row is, and `markets` whose calendar the
dates follow.
"""
