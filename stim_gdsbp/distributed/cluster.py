"""Connects to a Dask cluster, or starts one on this machine."""

import contextlib
import logging
import os
from collections.abc import Iterator
from typing import Any

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 5


def import_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise ImportError(
            'Running on a cluster needs Dask. Install the extra: pip install ".[dask]" in a clone of stim-gdsbp.'
        ) from None
    return distributed


@contextlib.contextmanager
def connect(address: Any, num_workers: int | None) -> Iterator[Any]:
    """A client for an address, a cluster object, or a local cluster. A Client is used as it is and left open."""
    distributed = import_dask()
    if isinstance(address, distributed.Client):
        yield address
        return
    with contextlib.ExitStack() as stack:
        if address is None:
            import dask

            # A daemon may not start processes, and sinter's workers may. Dask reads this whenever it starts a worker.
            stack.enter_context(dask.config.set({"distributed.worker.daemon": False}))
            # Even without a dashboard, Dask serves HTTP, and by default on every interface.
            local = distributed.LocalCluster(
                n_workers=num_workers or os.cpu_count(),
                threads_per_worker=1,
                host=_LOOPBACK,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
                worker_dashboard_address=None,
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            address = stack.enter_context(local)
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except OSError:
            raise ConnectionError(
                f"No Dask scheduler answered at {address} within {_CONNECT_SECONDS} seconds. "
                "Start one with `dask scheduler`, or give no address to run on this machine."
            ) from None
        stack.callback(client.close)
        yield client
