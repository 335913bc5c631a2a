"""The `vmem-bayes` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from vmem_bayes import __version__
from vmem_bayes.errors import VMEMError


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _shared_options(trend: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument(
        "file", nargs="?", type=Path, help="a CSV, TSV, xlsx or Parquet table (default: the IBM example)"
    )
    data = parser.add_argument_group("data")
    data.add_argument(
        "--columns",
        type=_names,
        help="the series, as a,b,c (default: volatility and volume from OHLCV, or else all numbers)",
    )
    data.add_argument("--returns", help="the column of returns (default: one called 'return' or 'returns')")
    data.add_argument("--symbol", help="the asset to take from a file with several")
    data.add_argument("--date-column", help="the column of dates, or 'none' if the rows have no dates")
    data.add_argument("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is 1 February")
    data.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    data.add_argument("--encoding", help="the text encoding, such as cp1252")
    data.add_argument("--sheet", help="the sheet of a workbook")
    data.add_argument("--align", action="store_true", help="drop, and report, rows where a series is missing")
    parser.add_argument(
        "--trend", choices=["spline", "moving_average", "none"], default=trend, help=f"(default: {trend})"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("vmem-output"), help="the folder for results (default: vmem-output)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace results that are already there")
    return parser


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="vmem-bayes", description="Bayesian copula vector Multiplicative Error Models."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser("run", parents=[_shared_options("none")], help="fit, sample and forecast")
    run.add_argument("--model", default="A-T", help="D, A or AB, then -I, -N or -T (default: A-T)")
    run.add_argument(
        "--marginals", type=_names, default=["gamma"], help="one name, or one per series (default: gamma)"
    )
    run.add_argument(
        "--seasonal", choices=["time_of_day", "weekday"], help="a factor to divide out; needs --dates"
    )
    run.add_argument("--dates", type=_names, help="the dates or times to forecast, separated by commas")
    run.add_argument("--horizon", type=int, default=10, help="steps to forecast (default: 10)")
    run.add_argument("--draws", type=int, default=1000, help="draws in each chain (default: 1000)")
    run.add_argument("--chains", type=int, default=4, help="(default: 4)")
    run.add_argument("--seed", type=int, help="makes the run repeatable")
    paper = commands.add_parser(
        "replicate", parents=[_shared_options("spline")], help="make the paper's tables and figure"
    )
    paper.add_argument(
        "--split", required=True, help="the date of the first held-out row, or the number of rows before it"
    )
    return parser


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    from vmem_bayes.cli.commands import in_flags

    print(f"warning: {in_flags(str(message))}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. A user's mistake is one line on standard error and exit status 1."""
    arguments = _parser().parse_args(argv)
    try:
        from vmem_bayes.cli import commands  # Not before now, so that --help is instant.

        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(getattr(commands, arguments.command)(arguments))
    except (VMEMError, OSError) as error:
        print(f"vmem-bayes: error: {commands.in_flags(' '.join(str(error).split()))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("vmem-bayes: interrupted", file=sys.stderr)
        return 130
