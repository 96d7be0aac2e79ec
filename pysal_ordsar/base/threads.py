"""How many threads this process may use, and native work that Ctrl-C can stop."""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache
from threading import Thread
from typing import Any

from .cgroups import core_limit

_POLL_SECONDS = 0.1  # Windows delivers Ctrl-C only between waits
_SECONDS_TO_STOP = 0.5


class _Stop:
    """The ways to stop what the threads of one `side_by_side` are doing."""

    def __init__(self) -> None:
        self._requested = False
        self._actions: list[Callable[[], None]] = []

    def add(self, action: Callable[[], None]) -> None:
        self._actions.append(action)
        if self._requested:
            action()

    def request(self) -> None:
        self._requested = True
        for action in self._actions:
            action()


_share: ContextVar[int | None] = ContextVar("share", default=None)
_stop: ContextVar[_Stop | None] = ContextVar("stop", default=None)


def thread_budget() -> int:
    """The most threads that a step may keep busy.

    It is the least of the cores granted, OMP_NUM_THREADS and threadpoolctl's limits.
    """
    share = _share.get()
    if share is not None:
        return share
    limits = [_cores()]
    limits += [pool.num_threads for pool in _thread_pools().lib_controllers]
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if requested.isdecimal():
        limits.append(int(requested))
    elif _in_joblib_worker():  # of a backend that does not share out the cores
        limits.append(1)
    return min(limit for limit in limits if limit)


@contextmanager
def thread_share(threads: int) -> Iterator[None]:
    """Fix `thread_budget`, whatever is done to BLAS meanwhile."""
    token = _share.set(threads)
    try:
        yield
    finally:
        _share.reset(token)


def one_blas_thread() -> AbstractContextManager[Any]:
    return _thread_pools().limit(limits=1, user_api="blas")


def side_by_side(*calls: Callable[[], Any]) -> list[Any]:
    """The results of independent calls, which share out the thread budget.

    Python cannot interrupt native code. So the calls run on other threads, even if
    one at a time, and this thread stays free to take Ctrl-C.
    """
    budget = thread_budget()
    if len(calls) > budget:
        groups = [calls[at : at + budget] for at in range(0, len(calls), budget)]
        return [result for group in groups for result in side_by_side(*group)]
    stop = _stop.get()
    if stop is not None and len(calls) == 1:  # already on such a thread
        return [calls[0]()]
    stop = stop or _Stop()
    futures: list[Future[Any]] = []
    try:
        for call in calls:
            futures.append(_start(call, budget // len(calls), stop))
        while wait(futures, _POLL_SECONDS).not_done:
            pass
    except BaseException:
        stop.request()
        wait(futures, _SECONDS_TO_STOP)
        raise
    return [future.result() for future in futures]


def interruptibly(call: Callable[[], Any]) -> Any:
    """The result of one long native call, which Ctrl-C need not wait for."""
    return side_by_side(call)[0]


def on_interrupt(action: Callable[[], None]) -> None:
    """Have Ctrl-C take this action, from inside a call of `side_by_side`."""
    stop = _stop.get()
    if stop is not None:
        stop.add(action)


def _start(call: Callable[[], Any], threads: int, stop: _Stop) -> Future[Any]:
    future: Future[Any] = Future()

    def run() -> None:
        _share.set(threads)
        _stop.set(stop)
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    # An executor's threads would hold up the interpreter's exit after Ctrl-C.
    Thread(target=copy_context().run, args=(run,), daemon=True).start()
    return future


def _cores() -> int:
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    return min(cores, core_limit() or cores)


def _in_joblib_worker() -> bool:
    with suppress(KeyError):
        backend, _ = sys.modules["joblib.parallel"].get_active_backend()
        return bool(backend.nesting_level)
    return False


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
