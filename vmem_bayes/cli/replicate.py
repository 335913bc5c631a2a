"""`vmem-bayes replicate`: the paper's tables and figure."""

from argparse import Namespace

from vmem_bayes.cli.inputs import read_one_asset
from vmem_bayes.cli.options import unless_none
from vmem_bayes.cli.outputs import note, targets_in
from vmem_bayes.evaluation import replication
from vmem_bayes.support.export import write_csv


def execute(arguments: Namespace) -> int:
    """Run the paper's study, and print and save its tables."""
    series, returns, notes, _ = read_one_asset(arguments)
    tables = [f"{name}.csv" for name in replication.CAPTIONS]
    targets = targets_in(arguments, [*tables, "tables.tex", "series.png"])
    for line in notes:
        note(line)
    counts_rows = arguments.split.isdigit() and len(arguments.split) < len("20130801")
    split = int(arguments.split) if counts_rows else arguments.split
    study = replication.replicate(series, returns, split, trend=unless_none(arguments.trend))
    print(study)
    for name, table in study.tables.items():
        write_csv(table, targets[f"{name}.csv"])
    targets["tables.tex"].write_text(study.to_latex(), encoding="utf-8")
    study.plot().savefig(targets["series.png"], dpi=130)
    print(f"\nSaved {', '.join(targets)} in {arguments.out}")
    return 0
