"""What the command's subcommands do."""

import re
import sys
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from vmem_bayes import datasets
from vmem_bayes.data.labels import format_names
from vmem_bayes.data.observations import read_rows
from vmem_bayes.data.ohlcv import from_ohlcv
from vmem_bayes.data.tables import align, read_table
from vmem_bayes.errors import DataError
from vmem_bayes.forecasting.future import check_request
from vmem_bayes.model import VMEM
from vmem_bayes.parts.means import resolve
from vmem_bayes.support.arguments import check_count
from vmem_bayes.support.display import table_text
from vmem_bayes.support.export import write_csv

_PATHS = 4000
_FLAGS = {
    r"dayfirst=True": "--dayfirst",
    r"dayfirst=False": "--no-dayfirst",
    r"date_column=False": "--date-column none",
    r"date_column=": "--date-column ",
    r"align\(\)|align=True": "--align",
    r"marginals='(\w+)' in the specification": r"--marginals \1",
    r"(fit\(method='gmm'\)|method='map')": r"\1 in Python",
    r"trend=None": "--trend none",
    r"\b(columns|symbol|dayfirst|decimal|encoding|sheet|returns|dates)=": r"--\1 ",
}


def in_flags(message: str) -> str:
    """A message about Python's arguments, in terms of the command's options."""
    for argument, flag in _FLAGS.items():
        message = re.sub(argument, flag, message)
    return re.sub(r"(--[\w-]+) (?=[ .,]|$)", r"\1", message)


def _table(arguments: Namespace) -> pd.DataFrame:
    if arguments.file is None:
        return datasets.load("ibm")
    options = {
        name: getattr(arguments, name) for name in ("symbol", "dayfirst", "decimal", "encoding", "sheet")
    }
    date_column: Any = False if arguments.date_column == "none" else arguments.date_column
    table = read_table(arguments.file, date_column=date_column, **options)
    if isinstance(table.columns, pd.MultiIndex):
        raise DataError(
            f"The file holds {format_names(table.columns.unique(0)[:8])}. Choose one with --symbol."
        )
    return table


def _series(arguments: Namespace) -> tuple[pd.DataFrame, pd.Series | None]:
    """The series to model and the returns. OHLCV prices supply volatility and returns."""
    table = _table(arguments)
    columns = arguments.columns and [" ".join(name.lower().split()) for name in arguments.columns]
    named_returns = [arguments.returns.strip().lower()] if arguments.returns else ["return", "returns"]
    if {"high", "low"} <= set(table) and ("volume" in table or not columns):
        derived = from_ohlcv(align(table.select_dtypes("number")) if arguments.align else table)
        for date, ratio in derived.attrs["splits"].items():
            print(f"Volume is adjusted for a split of {ratio:g} for 1 on {date}.", file=sys.stderr)
        table = table.drop(columns="volume").reindex(derived.index)
        table = table.join(derived.drop(columns=table.columns, errors="ignore"))
        columns = columns or ["volatility", "volume"]
    returns = next((name for name in named_returns if name in table), arguments.returns)
    columns = columns or [name for name in table if name != returns and table[name].dtype.kind == "f"]
    if unused := [
        name for name in table if name not in (*columns, returns) and table[name].dtype.kind != "f"
    ]:
        print(f"Not numbers, so not modelled: {format_names(unused)}.", file=sys.stderr)
    if absent := [name for name in (*columns, returns) if name is not None and name not in table]:
        raise DataError(
            f"There is no column {format_names(absent)}. The file has {format_names(table.columns)}."
        )
    return align(table[columns]) if arguments.align else table[columns], table[returns] if returns else None


def _targets(arguments: Namespace, names: list[str]) -> dict[str, Path]:
    """Where the results will go, checked before any work is done."""
    targets = {name: arguments.out / name for name in names}
    if (taken := [path for path in targets.values() if path.exists()]) and not arguments.overwrite:
        raise FileExistsError(f"{taken[0]} exists. Choose another folder with --out, or pass --overwrite.")
    arguments.out.mkdir(parents=True, exist_ok=True)
    return targets


def _trend(arguments: Namespace) -> str | None:
    return None if arguments.trend == "none" else arguments.trend


def _show(heading: list[str], table: pd.DataFrame) -> None:
    print(*heading, table_text(table), "", sep="\n", flush=True)


def run(arguments: Namespace) -> int:
    """Fit, sample, forecast and save. After Ctrl-C it saves what was drawn and exits with 130."""
    data, returns = _series(arguments)
    marginals = arguments.marginals[0] if len(arguments.marginals) == 1 else arguments.marginals
    spec = replace(
        resolve(arguments.model, read_rows(data, returns, None, None, ties=True)), marginals=marginals
    )
    model = VMEM(data, spec, returns=returns, trend=_trend(arguments), seasonal=arguments.seasonal)
    horizon = len(arguments.dates) if arguments.dates else arguments.horizon
    check_request(model.table.training, horizon, _PATHS, arguments.dates)
    for name, least in {"draws": 1, "chains": 1, "seed": 0}.items():
        check_count(f"--{name}", getattr(arguments, name) or 0, least)
    targets = _targets(
        arguments, ["ml.nc", "ml.csv", "posterior.nc", "posterior.csv", "forecast.csv", "forecast.png"]
    )

    ml = model.fit()
    _show(ml.heading(), ml.summary())
    ml.save(targets["ml.nc"])
    write_csv(ml.summary(), targets["ml.csv"])

    options = {"chains": arguments.chains, "random_seed": arguments.seed, "log_likelihood": False}
    posterior = model.sample(arguments.draws, progressbar=sys.stderr.isatty(), **options)
    posterior.save(targets["posterior.nc"])
    _show(posterior.heading()[1:], posterior.summary())
    write_csv(posterior.summary(), targets["posterior.csv"])

    forecast = posterior.forecast(horizon, draws=_PATHS, random_seed=arguments.seed, dates=arguments.dates)
    _show(forecast.heading(), forecast.summary())
    write_csv(forecast.summary(), targets["forecast.csv"])
    forecast.plot().savefig(targets["forecast.png"], dpi=130)
    print(f"Saved {', '.join(targets)} in {arguments.out}")
    return 130 if posterior.chains.interrupted else 0


def replicate(arguments: Namespace) -> int:
    from vmem_bayes.evaluation import replication

    data, returns = _series(arguments)
    targets = _targets(
        arguments, [*(f"{name}.csv" for name in replication.CAPTIONS), "tables.tex", "series.png"]
    )
    split = (
        int(arguments.split) if arguments.split.isdigit() and len(arguments.split) < 8 else arguments.split
    )
    study = replication.replicate(data, returns, split, trend=_trend(arguments))
    print(study)
    for name, table in study.tables.items():
        write_csv(table, targets[f"{name}.csv"])
    targets["tables.tex"].write_text(study.to_latex(), encoding="utf-8")
    study.plot().savefig(targets["series.png"], dpi=130)
    print(f"\nSaved {', '.join(targets)} in {arguments.out}")
    return 0
