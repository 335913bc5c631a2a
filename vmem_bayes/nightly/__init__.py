"""Keep a result up to date from downloads, and say what it expects and how its forecasts have done.

`updating` is the whole job. For each asset, `downloads` joins the new prices to the recent ones, and
`revisions` compares their series with the result's. `assets` brings a panel along. `briefings` holds what is
said of each asset, `record` keeps and scores it, and `report` shows it.
"""
