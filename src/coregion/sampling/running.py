"""The one loop that runs chains: side by side, with progress, and with checkpoints if there is a store."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from coregion.messages import warn
from coregion.progress import progress
from coregion.sampling.sampler import Chain, Sampler
from coregion.sampling.store import ChainStore

CHECKPOINT_SECONDS = 5.0


@dataclass(frozen=True)
class Run:
    chains: int
    draws: int
    warmup: int
    seed: int = 1


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_chains(
    make_sampler: Callable[[], Sampler],
    run: Run,
    cores: int | None = None,
    store: ChainStore | None = None,
    label: str = "Sampling",
) -> list[Chain]:
    """Each chain with at least `run.draws`. The sampler is built only if the store lacks some."""
    chains = {number: store.load(number) if store else None for number in range(run.chains)}
    unfinished = {n: chain for n, chain in chains.items() if chain is None or chain.length < run.draws}
    if unfinished:
        workers = min(cores or available_cores(), len(unfinished))
        # Threaded BLAS sums in an order that depends on the thread count, which would change the draws.
        with threadpool_limits(1), progress(label) as report:
            job = _Job(make_sampler(), run, store)
            unfinished = {number: job.resumed(number, chain) for number, chain in unfinished.items()}
            if workers > 1 and not multiprocessing.current_process().daemon:
                chains |= _side_by_side(job, unfinished, workers, report)
            else:
                chains |= _in_turn(job, unfinished, report)
    return [chain for chain in chains.values() if chain is not None]


@dataclass(frozen=True)
class _Job:
    sampler: Sampler
    run: Run
    store: ChainStore | None

    def resumed(self, number: int, stored: Chain | None) -> Chain | None:
        if stored and self.store:
            try:
                stored.state = self.sampler.restore(stored.saved)
            except KeyError:
                kept = self.store.set_aside(number)
                warn(
                    f"{self.store.path(number)}: this version's sampler cannot extend its {stored.length:,} "
                    f"draws to {self.run.draws:,}, so that chain starts afresh. They are kept in {kept.name}."
                )
                return None
        return stored

    def finish(self, number: int, stored: Chain | None, report: Callable[[float], None]) -> Chain:
        chain = stored or Chain.begin(self.sampler, self.run.seed, number)
        saved = time.monotonic()

        def tick() -> None:
            nonlocal saved
            report(min(1, (chain.tuned + chain.length) / (self.run.warmup + self.run.draws)))
            if self.store and time.monotonic() - saved > CHECKPOINT_SECONDS:
                self.store.save(number, chain)
                saved = time.monotonic()

        chain.advance(self.sampler, self.run.warmup, self.run.draws, tick)
        if self.store:
            self.store.save(number, chain)
        chain.draws()  # Joins the blocks, which then cross between processes as a few arrays.
        return chain


def _in_turn(job: _Job, chains: dict[int, Chain | None], report: Callable[[float], None]) -> dict[int, Chain]:
    finished: dict[int, Chain] = {}
    for number, chain in chains.items():
        finished[number] = job.finish(number, chain, lambda s: report((len(finished) + s) / len(chains)))
    return finished


def _side_by_side(
    job: _Job, chains: dict[int, Chain | None], workers: int, report: Callable[[float], None]
) -> dict[int, Chain]:
    # A fork shares the sampler and the imports. It is safe only on Linux.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    shares, stop = context.RawArray("d", job.run.chains), context.RawValue("b", 0)
    with ProcessPoolExecutor(workers, context, _enter_worker, (job, shares, stop)) as pool:
        futures = {number: pool.submit(_work, number, chain) for number, chain in chains.items()}
        try:
            while True:
                done, running = wait(futures.values(), timeout=0.1, return_when=FIRST_EXCEPTION)
                for future in done:
                    future.result()
                if not running:
                    return {number: future.result() for number, future in futures.items()}
                report(sum(shares) / len(chains))
        finally:
            stop.value = 1


_worker: tuple[_Job, Any, Any]


def _enter_worker(job: _Job, shares: Any, stop: Any) -> None:
    global _worker
    _worker = job, shares, stop
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)
    threading.Thread(target=die_with_parent, daemon=True).start()


def die_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _work(number: int, chain: Chain | None) -> Chain:
    job, shares, stop = _worker

    def report(share: float) -> None:
        if stop.value:
            raise InterruptedError
        shares[number] = share

    report(0)
    chain = job.finish(number, chain, report)
    chain.state = chain.saved  # Its caches need not cross between processes.
    return chain
