"""The largest requests that the package takes. Each is checked before anything is allocated."""

from vmem_bayes.errors import LimitError

LIMITS = {
    "rows": 10_000_000,
    "series": 100,
    "assets": 10_000,
    "lags": 100,
    "series × lags": 600,
    "rows × series": 100_000_000,
    "parameters": 7_000,
    "steps": 100_000,
    "simulated values": 200_000_000,
    "stored values": 1_000_000_000,
    "bytes in a table": 2_000_000_000,
    "bytes in a saved result": 16_000_000_000,
}


def check_limit(what: str, size: int, remedy: str) -> None:
    """Refuse a `size` beyond the limit on `what`."""
    if size > LIMITS[what]:
        raise LimitError(f"{size:,} {what} is over the limit of {LIMITS[what]:,}. {remedy}")
