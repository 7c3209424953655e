"""The one shape of every resampling method: fit, replicates(range), combine.

The numbers do not depend on how the work is divided, because each replicate or block has its own random stream,
replicates are computed in blocks that the data alone decide, blocks are combined in order, and BLAS runs
on one thread.
"""

import multiprocessing
import os
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from enum import IntEnum
from functools import cache
from typing import Any, Protocol, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which must be loaded to be found.
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from saepipe._arrays import Array
from saepipe._processes import end_with

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

PROGRESS_DELAY = 1.5  # seconds of work before a bar appears


class Fitted(Protocol):
    """An estimator after its fit. Implementations are dataclasses, so that the pipeline can store them."""

    @property
    def statistics(self) -> dict[str, float]: ...

    @property
    def n_replicates(self) -> int: ...

    @property
    def block_size(self) -> int: ...

    def replicates(self, span: range) -> Array:
        """One row of numbers for each replicate."""

    def combine(self, blocks: Iterable[Array]) -> Any:
        """The `Result`, given the rows of all replicates in order."""


class Purpose(IntEnum):
    """Keeps the streams of one seed apart."""

    REPLICATE = 0
    PREDICTION = 1
    CRITERIA = 2
    TAIL = 3
    FOLDS = 4
    LEVELS = 5


def stream(seed: int, purpose: Purpose, *key: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(int(purpose), *key))))


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def _keep_freed_memory() -> None:
    """Spare a page fault for every 4 kB of every temporary array.

    Freeing one large block raises glibc's threshold for handing memory back. Elsewhere it does nothing.
    """
    np.empty(31 << 20, dtype=np.uint8)


@contextmanager
def reproducible() -> Iterator[None]:
    """Run BLAS on one thread, since the order of its sums depends on the thread count."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


_inherited: list[Callable[[Any], Any]] = []  # filled only in a forked worker


def _run_inherited(item: Any) -> Any:
    return _inherited[-1](item)


def _workers(work: Callable[[Item], Outcome], cpus: int) -> tuple[Executor, Callable[[Item], Outcome]]:
    """Forked processes share the census and any lambda without copying, and do not queue for the interpreter's lock.

    Forking is safe only on Linux, so other systems get threads, which scale less well.
    """
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        return ThreadPoolExecutor(cpus), work
    pool = ProcessPoolExecutor(cpus, multiprocessing.get_context("fork"), _inherit, (work, os.getpid()))
    with warnings.catch_warnings():
        # The other threads are the idle pools of Arrow and BLAS, which the workers do not use.
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        pool.submit(int)
    return pool, _run_inherited


def _inherit(work: Callable[[Any], Any], parent: int) -> None:
    end_with(parent)
    _inherited.append(work)


def _in_order(work: Callable[[Item], Outcome], items: Sequence[Item], cpus: int) -> Iterator[Outcome]:
    if cpus == 1 or len(items) < 2:
        yield from map(work, items)
        return
    pool, work = _workers(work, min(cpus, len(items)))
    waiting: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > 2 * cpus:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def map_in_order(work: Callable[[Item], Outcome], items: Sequence[Item], cpus: int, label: str) -> Iterator[Outcome]:
    """`map` on several cores, holding few outcomes at a time, with a progress bar where a person is watching."""
    _keep_freed_memory()
    outcomes = _in_order(work, items, cpus)
    if not ("ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())):
        return outcomes
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} left"
    return iter(tqdm(outcomes, desc=label, total=len(items), delay=PROGRESS_DELAY, leave=False, bar_format=layout))


def replicate_blocks(fitted: Fitted, cpus: int, shard: int = 0, shards: int = 1) -> Iterator[Array]:
    """The replicates of one shard, block by block."""
    everything, size = range(fitted.n_replicates), fitted.block_size
    blocks = [everything[start : start + size] for start in everything[::size]]
    mine = blocks[len(blocks) * shard // shards : len(blocks) * (shard + 1) // shards]
    return map_in_order(fitted.replicates, mine, cpus, "Replicates")


def complete(fitted: Fitted, cpus: int) -> Any:
    return fitted.combine(replicate_blocks(fitted, cpus))
