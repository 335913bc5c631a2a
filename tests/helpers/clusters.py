"""A Dask cluster that loses a worker while it is busy."""

import threading
import time
from contextlib import contextmanager

from distributed import Client


@contextmanager
def losing_a_worker(cluster):
    victim = cluster.workers[0]
    finished = threading.Event()
    killed = []

    def kill_when_busy():
        worker = cluster.scheduler.workers[victim.worker_address]
        while not (worker.processing and worker.has_what) and not finished.is_set():
            time.sleep(0.005)
        if not finished.is_set():
            killed.append(victim.pid)
            victim.process.process._process.kill()

    killer = threading.Thread(target=kill_when_busy)
    with Client(cluster) as client:
        killer.start()
        try:
            yield client
        finally:
            finished.set()
            killer.join()
    assert killed
