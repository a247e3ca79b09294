"""Whole calibrations side by side, one a process."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any


def _become_worker() -> None:
    from threadpoolctl import threadpool_limits

    def leave_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for a copy of the library that is loaded later
    threadpool_limits(1)


def in_parallel(function: Any, items: list[Any], workers: int) -> Iterator[Any]:
    """The function's results, as they finish. No worker outlives the loop."""
    if workers == 1 or len(items) < 2:
        yield from map(function, items)
        return
    pool = ProcessPoolExecutor(min(workers, len(items)), multiprocessing.get_context("spawn"), _become_worker)
    try:
        yield from (done.result() for done in as_completed([pool.submit(function, item) for item in items]))
    finally:
        for process in multiprocessing.active_children():
            process.kill()
        pool.shutdown(cancel_futures=True)
