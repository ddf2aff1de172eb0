"""Where lazy maps are computed while they are written."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor


@contextlib.contextmanager
def local_threads() -> Iterator[None]:
    """A cluster's workers might not see this disk. No task outlives this, even after a failure."""
    import dask.system

    with (
        ThreadPoolExecutor(dask.system.CPU_COUNT) as pool,
        dask.config.set(scheduler="threads", pool=pool),
    ):
        yield
