"""Computing on dask a few pieces at a time, so that a result need never be in memory whole."""

import collections
import contextlib
import sys
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any

#: Seconds to wait, after a failure, for the jobs that a cluster is still running.
_PATIENCE = 30


def in_turn(jobs: Iterable[Any], *, first_alone: bool = False) -> Generator[Any, None, None]:
    """The result of each `dask.delayed` job, in order, from the current scheduler.

    Only enough jobs are started to keep the workers busy, however slowly the results are taken.
    With `first_alone`, the second job is made only after the first result has been taken. Closing
    the generator waits for the jobs under way, so that none writes to a file that is being removed.
    """
    with _workers() as (submit, count):
        started: collections.deque[Any] = collections.deque()
        try:
            for i, job in enumerate(jobs):
                started.append(submit(job))
                if len(started) > count() or (first_alone and not i):
                    yield started[0].result()
                    started.popleft()
            while started:
                yield started[0].result()
                started.popleft()
        finally:
            end = time.monotonic() + _PATIENCE
            for future in (future for future in started if not isinstance(future, Future)):
                with contextlib.suppress(Exception, CancelledError):
                    future.exception(timeout=max(0.01, end - time.monotonic()))


@contextlib.contextmanager
def thread_pool() -> Iterator[ThreadPoolExecutor]:
    """As many threads as dask would use. On exit, tasks under way finish and no others start."""
    pool = ThreadPoolExecutor(_threads())
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _threads() -> int:
    import dask
    from dask.base import get_scheduler
    from dask.system import CPU_COUNT

    if get_scheduler() is dask.local.get_sync:
        return 1
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def shares_memory() -> bool:
    """Whether the current scheduler runs its tasks within this process."""
    import dask
    import dask.threaded
    from dask.base import get_scheduler

    return get_scheduler() in (None, dask.threaded.get, dask.local.get_sync)


@contextlib.contextmanager
def _workers() -> Iterator[tuple[Callable[[Any], Any], Callable[[], int]]]:
    """A function that starts a job and returns its future, and one that counts the workers."""
    from dask.base import get_scheduler

    get = get_scheduler()
    client = getattr(get, "__self__", None)
    if "distributed" in sys.modules and isinstance(client, sys.modules["distributed"].Client):
        # A cluster may grow while it works.
        yield client.compute, lambda: max(1, sum(client.nthreads().values()))
        return
    scheduler = "synchronous" if shares_memory() else get
    with thread_pool() as pool:
        yield lambda job: pool.submit(job.compute, scheduler=scheduler), _threads
