"""What can be typed. An option has the name of the Python argument that it stands for."""

import argparse
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, Literal

from vmem_bayes import __version__
from vmem_bayes.parameters.options import OPTIONS, options_among

HORIZON = 10
MAX_AGE = 90
MOST_FOR_NUTS = 5
LAYOUT = ("symbol", "date_column", "dayfirst", "decimal", "encoding", "sheet")
"""The options that say how a file is laid out."""
_OUT = Path("vmem-output")


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _name_or_false(text: str) -> str | Literal[False]:
    return False if text == "none" else text


def _splits(text: str) -> dict[str, float]:
    if text == "none":
        return {}
    pairs = [entry.partition("=") for entry in _names(text)]
    try:
        return {date: float(ratio) for date, _, ratio in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError("write splits as 2021-04-26=2,2021-12-06=1.25, or none") from None


def _add_layout(add: Callable[..., object]) -> None:
    add("--symbol", help="the asset to take from a file with several")
    add("--date-column", type=_name_or_false, help="the column of dates, or 'none' if the rows have no dates")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is 1 February")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--encoding", help="the text encoding, such as cp1252")
    add("--sheet", help="the sheet of a workbook")


def _add_side_files(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("what else you know").add_argument
    add("--events", type=Path, metavar="FILE", help="past and future events: date, event, symbol and when")
    add("--market", type=Path, metavar="FILE", help="a leading series, such as the VIX or an index's prices")
    add("--market-column", metavar="COLUMN", help="the column of that file to take as it is")
    add(
        "--weights", type=Path, metavar="FILE", help="a portfolio: a table with the columns symbol and weight"
    )
    add("--units", choices=["fraction", "percent"], help="those of the returns (default: from their size)")


def _add_workers(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("many assets").add_argument
    add(
        "--workers",
        type=int,
        metavar="N",
        help="the processes to work in (default: up to the machine's cores)",
    )
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler to work on instead, as tcp://host:8786")


def _add_update(command: argparse.ArgumentParser) -> None:
    command.description = "Options keep the values of the last run. To stop reading a file, pass 'none'."
    add = command.add_argument
    add("file", type=Path, help="the new download: one row, some, or the whole history")
    add("--out", type=Path, default=_OUT, help=f"the folder of the last run (default: {_OUT})")
    add("--refit", action=argparse.BooleanOptionalAction, help="whether to estimate again (default: by age)")
    add("--max-age", type=int, metavar="DAYS", help=f"the age from which it does (at first {MAX_AGE})")
    add("--horizon", type=int, help="steps to forecast")
    add("--seed", type=int, help="that of the paths, and of any sampling")
    add("--splits", type=_splits, help="a split that the download does not show, as 2020-08-31=4")
    _add_layout(command.add_argument_group("reading the file").add_argument)
    _add_side_files(command)
    _add_workers(command)


def _add_reading(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file", nargs="?", type=Path, help="a text, Excel, Stata or Parquet table (default: the IBM example)"
    )
    add = command.add_argument_group("reading the file").add_argument
    add(
        "--columns",
        type=_names,
        help="the series, as a,b,c (default: volatility and volume from prices, or else all other numbers)",
    )
    add("--returns", help="the column of returns (default: 'return' or 'returns', or else from the prices)")
    _add_layout(add)
    add("--align", action="store_true", help="drop, and report, rows where a series is missing")

    add = command.add_argument_group("prices (all are found from the file by default)").add_argument
    for role in ("high", "low", "close"):
        add(f"--{role}", metavar="COLUMN", help=f"the column of the {role}")
    add(
        "--adjusted-close",
        type=_name_or_false,
        metavar="COLUMN",
        help="that of the adjusted close, or 'none'",
    )
    add("--volume", type=_name_or_false, metavar="COLUMN", help="that of volume, or 'none'")
    add("--splits", type=_splits, help="new shares per old share, as 2020-08-31=4,2014-06-09=7, or 'none'")
    add("--periods-per-year", type=float, metavar="N", help="the rows in a year, to annualise volatility")
    add(
        "--odd-rows",
        choices=["auto", "missing", "keep", "drop"],
        help="'missing', the default of forecast, takes a few impossible rows as gaps; 'drop' leaves them "
        "out with all flat rows; 'keep' keeps flat days and zero volume as zeros",
    )


def _add_option(add: Callable[..., object], name: str, default: str | None, described: str = "") -> None:
    """One of a model's options. `described` says what a default of None leads to."""
    option = OPTIONS[name]
    choices = [word or "none" for word in option.choices] or None
    help = f"{option.help} (default: {default or described or 'none'})"
    add(f"--{name.replace('_', '-')}", choices=choices, default=default, help=help)


def _add_sampling(command: argparse.ArgumentParser, marginals: str, guessed: Collection[str] = ()) -> None:
    add = command.add_argument_group("the model and the forecast").add_argument
    add(
        "--marginals", type=_names, help=f"the errors' distribution, or one per series (default: {marginals})"
    )
    for name, option in OPTIONS.items():
        if option.help:
            is_inferred = name in (*guessed, "time_zone", "stamped_at")
            _add_option(add, name, option.default, "from the dates" if is_inferred else "")
    add("--dates", type=_names, help="the dates or times to forecast, separated by commas")
    add("--horizon", type=int, default=HORIZON, help=f"steps to forecast (default: {HORIZON})")
    add("--draws", type=int, help="posterior draws in each chain (default: 1000)")
    add("--chains", type=int, help="the number of chains (default: 4)")
    add("--target-accept", type=float, metavar="RATE", help="raise it toward 1 if draws diverge")
    add("--seed", type=int, help="makes the run repeatable")


def parser() -> argparse.ArgumentParser:
    """The parser of all the commands."""
    whole = argparse.ArgumentParser(
        prog="vmem-bayes", description="Bayesian copula vector Multiplicative Error Models."
    )
    whole.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = whole.add_subparsers(dest="command", required=True)
    forecast = commands.add_parser("forecast", help="go from a download of prices to a dated forecast")
    _add_update(commands.add_parser("update", help="take in a new download, and forecast again"))
    run = commands.add_parser("run", help="fit, sample and forecast one of the paper's models")
    replicate = commands.add_parser("replicate", help="make the paper's tables and figure")
    for command in (forecast, run, replicate):
        _add_reading(command)
        command.add_argument(
            "--out",
            type=Path,
            default=_OUT,
            help=f"the folder for results (default: {_OUT})",
        )
        command.add_argument(
            "--overwrite", action="store_true", help="replace results that are already there"
        )

    _add_sampling(
        forecast, marginals="gb2, or zero_gb2 for a series with zeros", guessed=("calendar", "seasonal")
    )
    forecast.add_argument(
        "--backtest",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="whether to compare the model with two regressions over the last year (default: yes)",
    )

    forecast.add_argument(
        "--method",
        choices=["nuts", "laplace"],
        help=f"the sampler, or its approximation (default: nuts for up to {MOST_FOR_NUTS} assets)",
    )
    _add_side_files(forecast)
    _add_workers(forecast)
    add = forecast.add_argument_group("bars and trades").add_argument
    add(
        "--to",
        choices=["daily", "curve"],
        help="what to model (default: a curve of bars, and daily series of trades)",
    )
    add(
        "--bar",
        metavar="LENGTH",
        help="for a curve, the bars of the regular session summed to this, as 15min",
    )
    add("--measures", type=_names, help="for daily series from bars, any of bipower,downside,upside")
    add("--hours", type=lambda text: text.split("-"), help="those of trades (default: 09:30-16:00)")

    _add_sampling(run, marginals="gamma")
    run.add_argument("--model", default="A-T", help="D, A, AB or C, then -I, -N or -T (default: A-T)")
    run.set_defaults(marginals=["gamma"])

    _add_option(replicate.add_argument, "trend", "spline")
    replicate.add_argument(
        "--split", required=True, help="the date of the first held-out row, or the number of rows before it"
    )
    return whole


def unless_none(text: str | None) -> Any:
    """An option's value as Python takes it."""
    return None if text == "none" else text


def model_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The options that were typed, or their defaults, as `VMEM` takes them."""
    return {
        name: unless_none(text) for name, text in options_among(vars(arguments)).items() if OPTIONS[name].help
    }
