"""Running a kernel that releases the GIL on all cores."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numba
import numpy as np


class Workspaces:
    """A kernel's scratch arrays, one set for each thread, kept from call to call."""

    def __init__(self, make: Callable[[], tuple[np.ndarray, ...]]):
        self._make = make
        self._idle: list[tuple[np.ndarray, ...]] = []

    @contextmanager
    def borrowed(self) -> Iterator[tuple[np.ndarray, ...]]:
        try:
            workspace = self._idle.pop()
        except IndexError:
            workspace = self._make()
        yield workspace
        self._idle.append(workspace)


def thread_count() -> int:
    """The cores this process may use, capped by NUMBA_NUM_THREADS."""
    # Sinter pins each worker to one core after it has started.
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def in_blocks(work: Callable[[slice], None], count: int, most: int) -> None:
    """Call `work` on slices that cover range(count), each of at most `most` items.

    Plain threads, unlike numba's own, survive a fork and add nothing to compile time.
    """
    threads = thread_count()
    size = max(min(most, -(-count // threads)), 1)
    blocks = [slice(start, start + size) for start in range(0, count, size)]
    if min(threads, len(blocks)) <= 1:
        for block in blocks:
            work(block)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        list(pool.map(work, blocks))
    finally:
        pool.shutdown(cancel_futures=True)
