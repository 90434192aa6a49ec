"""Spreading work over the cores. The kernels release the interpreter lock, so threads are enough."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

CORES = os.cpu_count() or 1


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    work = list(items)
    if len(work) < 2 or CORES == 1:
        return [function(item) for item in work]
    with ThreadPoolExecutor(min(CORES, len(work))) as pool:
        return list(pool.map(function, work))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are small. BLAS threads only spin on them, most of all on a busy PC, and change the last bits."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield
