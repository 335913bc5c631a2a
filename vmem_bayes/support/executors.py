"""Run independent jobs here or on an executor, with a progress bar."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from typing import Any, Protocol

from rich.console import Console
from rich.progress import track

from vmem_bayes.errors import SpecError, worded_as_here
from vmem_bayes.support.arguments import check_flag


class DaskClient(Protocol):
    def get_executor(self) -> Executor: ...


type ExecutorLike = Executor | DaskClient


@dataclass(frozen=True)
class Runner:
    executor: Executor | None
    progressbar: bool

    @classmethod
    def of(cls, executor: Any, progressbar: bool) -> "Runner":
        """From a user's arguments."""
        executor = executor.get_executor() if hasattr(executor, "get_executor") else executor
        if not (executor is None or hasattr(executor, "submit")):
            raise SpecError("executor takes a concurrent.futures.Executor or a Dask client.")
        return cls(executor, check_flag("progressbar", progressbar))

    def map(self, function: Callable[[Any], Any], jobs: Sequence[Any], title: str) -> list[Any]:
        """Each job's result, or the exception that it raised, in the order of the jobs."""
        finished: Any = self._as_they_finish(function, jobs)
        if self.progressbar:
            finished = track(finished, title, len(jobs), console=Console(stderr=True))
        outcomes = dict(finished)
        return [outcomes[i] for i in range(len(jobs))]

    def _as_they_finish(
        self, function: Callable[[Any], Any], jobs: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        if self.executor is None:
            for i, job in enumerate(jobs):
                try:
                    yield i, function(job)
                except Exception as error:
                    yield i, error
            return
        futures = {self.executor.submit(worded_as_here(function), job): i for i, job in enumerate(jobs)}
        try:
            for future in as_completed(futures):
                yield futures[future], future.exception() or future.result()
        finally:
            for future in futures:
                future.cancel()
