"""Standard errors, and the scores and Hessians behind them."""
