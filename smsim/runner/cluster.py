"""Workers of a dask.distributed scheduler. They need smsim, but none of this machine's files."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

from smsim.errors import InputError, SmsimWarning
from smsim.runner.workers import FuturesBackend, WorkerDied, Workers, workers_on

PATIENCE = 10  # seconds to wait for a first worker before saying so


class _Backend(FuturesBackend):
    """Hands joblib's tasks to a client.

    joblib's own dask backend waits for ever on a task that the scheduler has given up, and
    computes in this process when the cluster has a single thread.
    """

    def __init__(self, client: Any) -> None:
        super().__init__(lambda: max(1, sum(client.nthreads().values())))
        self.client = client
        self.futures: set[Any] = set()

    def submit(self, func: Callable[[], Any], callback: Callable[[Any], None]) -> Any:
        future = self.client.submit(func, key=f"smsim-{uuid4().hex}")
        self.futures.add(future)
        future.add_done_callback(callback)
        return future

    def retrieve_result_callback(self, future: Any) -> Any:
        from distributed import CancelledError, KilledWorker

        self.futures.discard(future)
        try:
            return future.result()
        except KilledWorker as error:
            raise WorkerDied from error
        except CancelledError as error:
            raise ConnectionError from error
        finally:
            future.release()

    def abort_everything(self, ensure_ready: bool = True) -> None:
        while self.futures:
            self.futures.pop().release()


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "scheduler: dask.distributed is not installed; install smsim[cluster]"
        ) from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"scheduler: cannot reach {address!r} ({error}); give the address that "
            "`dask scheduler` printed, as in tcp://HOST:8786"
        ) from None
    with client:
        yield client


@contextmanager
def cluster_workers(client: Any) -> Iterator[Workers]:
    """The client's workers. The scheduler gives a dead worker's blocks to the others."""
    from distributed.comm import CommClosedError

    address = client.scheduler.address
    backend = _Backend(client)
    try:
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            warnings.warn(f"{address} has no workers yet; waiting", SmsimWarning, stacklevel=2)
        with workers_on(backend, -1) as workers:
            yield Workers(workers.parallel, backend.count)
    except (ConnectionError, CommClosedError) as error:
        raise ConnectionError(
            f"lost the scheduler at {address}; the finished work is kept, so repeat the command"
        ) from error
