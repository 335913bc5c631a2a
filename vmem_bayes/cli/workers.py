"""Where the command's work on many assets runs: on the machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager

from vmem_bayes.cli.outputs import note
from vmem_bayes.errors import SpecError
from vmem_bayes.support.arguments import check_count
from vmem_bayes.support.executors import Runner
from vmem_bayes.support.threads import usable_cores

_ASSETS_FOR_A_WORKER = 10
"""A process takes seconds to start, so it must have this many to be worth it."""
_SECONDS_TO_CONNECT = 10


def _serve_the_command() -> None:
    """Ctrl-C is the command's to answer, and a worker must not outlive a command that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def end_with_parent() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _cluster(address: str, stack: ExitStack) -> Executor:
    try:
        from distributed import Client
    except ImportError:
        raise SpecError("--scheduler needs Dask. Install it with: pip install distributed") from None
    try:
        client = stack.enter_context(Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False))
    except (OSError, ValueError) as error:
        raise SpecError(f"No Dask scheduler answers at {address}. Check --scheduler. {error}") from None
    note(f"The work goes to the Dask scheduler at {address}, which has {len(client.nthreads()):,} worker(s).")
    return client.get_executor(pure=False)


@contextmanager
def runner_for(arguments: Namespace, assets: int) -> Iterator[Runner]:
    check_count("--workers", 1 if arguments.workers is None else arguments.workers)
    workers = arguments.workers or min(usable_cores(), assets // _ASSETS_FOR_A_WORKER)
    with ExitStack() as stack:
        executor = None
        if arguments.scheduler:
            executor = _cluster(arguments.scheduler, stack)
        elif workers > 1 and assets > 1:
            executor = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _serve_the_command)
            stack.callback(executor.shutdown, cancel_futures=True)
        try:
            yield Runner(executor, sys.stderr.isatty() or assets >= 2 * _ASSETS_FOR_A_WORKER)
        except CancelledError:
            raise InterruptedError("The work was cancelled on the cluster, so nothing is saved.") from None
