"""Computing on dask a few pieces at a time, so that a result need never be in memory whole."""

import collections
import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any


def in_turn(jobs: Iterable[Any]) -> Iterator[Any]:
    """The result of each `dask.delayed` job, in order, from the current scheduler.

    Only enough jobs are started to keep the workers busy, however slowly the results are taken.
    """
    with _workers() as (submit, count):
        started: collections.deque[Any] = collections.deque()
        for job in jobs:
            started.append(submit(job))
            if len(started) > count():
                yield started.popleft().result()
        while started:
            yield started.popleft().result()


def shares_memory() -> bool:
    """Whether the current scheduler runs its tasks within this process."""
    import dask.local
    import dask.threaded
    from dask.base import get_scheduler

    return get_scheduler() in (None, dask.threaded.get, dask.local.get_sync)


@contextlib.contextmanager
def _workers() -> Iterator[tuple[Callable[[Any], Any], Callable[[], int]]]:
    """A function that starts a job and returns its future, and one that counts the workers."""
    import dask.local
    from dask.base import get_scheduler
    from dask.system import CPU_COUNT

    get = get_scheduler()
    client = getattr(get, "__self__", None)
    if "distributed" in sys.modules and isinstance(client, sys.modules["distributed"].Client):
        # A cluster may grow while it works.
        yield client.compute, lambda: max(1, sum(client.nthreads().values()))
        return
    size = 1 if get is dask.local.get_sync else dask.config.get("num_workers", None) or CPU_COUNT
    scheduler = "synchronous" if shares_memory() else get
    pool = ThreadPoolExecutor(size)
    try:
        yield lambda job: pool.submit(job.compute, scheduler=scheduler), lambda: size
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
