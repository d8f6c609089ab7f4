"""Running on dask.distributed."""

import contextlib
import logging
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from xfert._version import __version__
from xfert.errors import FertError, import_extra


@contextlib.contextmanager
def cluster(*, address: str | None = None, workers: int | None = None) -> Iterator[None]:
    """Compute on the scheduler at `address`, on new local `workers`, or else on threads."""
    if address is None and workers is None:
        yield
        return
    import dask

    distributed = import_extra("distributed", "cluster", "Running on worker processes")
    with contextlib.ExitStack() as stack:
        if address is None:
            local = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(local).scheduler_address
        try:
            client = stack.enter_context(distributed.Client(address))
        except (OSError, ValueError) as error:
            raise FertError(
                f"No dask scheduler answers at {address} ({error}). Check the address."
            ) from None
        try:
            client.wait_for_workers(1, timeout=dask.config.get("distributed.comm.timeouts.connect"))
        except TimeoutError:
            raise FertError(
                f"The scheduler at {address} has no workers. Start some with 'dask worker'."
            ) from None
        if workers is None:
            _check_versions(client)
        try:
            yield
        except distributed.KilledWorker:
            raise FertError(
                "Workers died again and again on one block of populations, most likely for lack "
                "of memory. Give each more, or start fewer."
            ) from None
        except CancelledError:
            raise FertError(f"The scheduler at {address} stopped. Start it again.") from None


def _check_versions(client: Any) -> None:
    """Refuse workers whose results could differ from those of this process."""

    def version() -> str:  # nested, so that a worker without xfert can load it
        try:
            return f"xfert {__import__('xfert').__version__}"
        except ImportError:
            return "no xfert"

    for worker, found in client.run(version).items():
        if found != f"xfert {__version__}":
            raise FertError(f"The worker {worker} has {found}. Install xfert {__version__} there.")
