"""The `vmem-bayes` command.

`options` declares what can be typed, and `forecast`, `update`, `run` and `replicate` do the jobs. `inputs`
turns a file into series, `track_record` compares a forecast with its baselines, `publishing` prints and
saves, and `folder` keeps what is saved whole.
"""

import importlib
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from vmem_bayes.cli.options import parser
from vmem_bayes.errors import VMEMError, under_command


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    from vmem_bayes.cli.outputs import note

    note(str(message), prefix="warning: ")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command.

    Parameters
    ----------
    argv
        The words after ``vmem-bayes``. By default, those that the program was started with.

    Returns
    -------
    int
        The exit status: 0 for success, 1 for a user's mistake, which is one line on standard error, 2 if
        an update refused some assets' rows, and 130 after Ctrl-C.
    """
    arguments = parser().parse_args(argv)
    of_first_run = vars(parser().parse_args(["forecast"])) if arguments.command == "update" else {}
    try:
        # Not before now, so that --help is instant.
        job = importlib.import_module(f"vmem_bayes.cli.{arguments.command}")
        with warnings.catch_warnings(), under_command(vars(arguments), of_first_run):
            warnings.showwarning = _show_warning
            return int(job.execute(arguments))
    except (VMEMError, OSError) as error:
        print(f"vmem-bayes: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("vmem-bayes: interrupted", file=sys.stderr)
        return 130
