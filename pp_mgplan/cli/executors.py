"""Where the command's independent parts run."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from typing import Any

from ..study.errors import InputError, Problem


@contextmanager
def executor(address: str | None, jobs: int = 1) -> Iterator[Any]:
    """A Dask client on the scheduler at `address`, a pool of `jobs` processes, or None."""
    if jobs < 1 or (jobs > 1 and address):
        cause = "it is below 1" if jobs < 1 else "it does not go with --scheduler"
        raise InputError(Problem("options", None, "--jobs", cause, "Correct or drop it"))
    if jobs > 1:
        with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
            yield pool
        return
    if address is None:
        yield None
        return
    try:
        from distributed import Client

        client = Client(address, timeout=10, set_as_default=False)
    except ImportError:
        cause, remedy = "it needs Dask", "Install the extra pp_mgplan[dask]"
    except (OSError, ValueError) as error:
        cause, remedy = f"no scheduler answers at {address} ({error})", "Check the address"
    else:
        with client:
            if client.nthreads():
                yield client
                return
        cause, remedy = "the scheduler has no workers", "Start some with dask worker"
    raise InputError(Problem("options", None, "--scheduler", cause, remedy))
