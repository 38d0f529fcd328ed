"""An event loop whose clock jumps to the next timer instead of waiting for it."""

import asyncio
import functools
import selectors
from collections.abc import Callable, Coroutine
from math import inf
from typing import Any, ParamSpec, TypeVar, overload

from ..checks import check_number
from ..errors import ConfigError

P = ParamSpec("P")
T = TypeVar("T")

_RESOLUTION_SECONDS = 1e-7  # This is coarse enough to outlast rounding in years of virtual time.
_LEAST_CLEANUP_SECONDS = 3600.0  # Cancelled tasks may still wait, for a peer's last word, say.


class _JumpingSelector(selectors.DefaultSelector):
    now = 0.0
    deadline = inf
    explain_deadline: Callable[[], str]

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            raise RuntimeError("deadlock in virtual time: every task waits, and no timer is set")
        if self.now + timeout > self.deadline:
            raise RuntimeError(self.explain_deadline())
        self.now += timeout
        return []


class _VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self) -> None:
        self._clock = _JumpingSelector()
        super().__init__(self._clock)
        self._clock_resolution = _RESOLUTION_SECONDS

    def time(self) -> float:
        return self._clock.now

    def stop_at(self, deadline: float, explain: Callable[[], str]) -> None:
        """Raise `RuntimeError(explain())` from the loop instead of jumping past `deadline`."""
        self._clock.deadline = deadline + _RESOLUTION_SECONDS
        self._clock.explain_deadline = explain


def is_virtual(loop: asyncio.AbstractEventLoop) -> bool:
    """Return whether `loop` runs in virtual time, where no timer is ever late."""
    return isinstance(loop, _VirtualLoop)


def run(main: Coroutine[Any, Any, T], *, limit: float | None = None) -> T:
    """Like `asyncio.run`, in virtual time from 0. Real sockets and threads do not work in it.

    If `main` has not returned after `limit` virtual seconds, every task is cancelled, and this
    raises `RuntimeError`. The error does not pass through `main`, so no retry loop can swallow it.
    """
    try:
        _check_limit(limit)
    except ConfigError:
        main.close()  # Otherwise Python also warns that it was never awaited.
        raise
    loop = _VirtualLoop()
    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        if limit is None:
            return runner.run(main)
        loop.stop_at(
            limit,
            lambda: f"virtual time reached its limit of {limit:g} s{_where_it_waits(main)}",
        )
        try:
            return runner.run(main)
        finally:
            loop.stop_at(
                loop.time() + max(limit, _LEAST_CLEANUP_SECONDS),
                lambda: "virtual time reached its limit, because a cancelled task did not end",
            )


@overload
def virtual_time(test: Callable[P, Coroutine[Any, Any, T]]) -> Callable[P, T]: ...


@overload
def virtual_time(
    *, limit: float | None = None
) -> Callable[[Callable[P, Coroutine[Any, Any, T]]], Callable[P, T]]: ...


def virtual_time(
    test: Callable[..., Coroutine[Any, Any, Any]] | None = None, *, limit: float | None = None
) -> Callable[..., Any]:
    """Turn an async test into a plain one that runs in virtual time.

    Write `@virtual_time`, or `@virtual_time(limit=seconds)` for a limit like that of `run`.
    """
    _check_limit(limit)
    if test is None:
        return functools.partial(virtual_time, limit=limit)
    if not callable(test):
        raise TypeError(f"{test!r} is not a test; for a limit, write @virtual_time(limit=seconds)")

    @functools.wraps(test)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        return run(test(*args, **kwargs), limit=limit)

    return wrapper


def _check_limit(limit: float | None) -> None:
    if limit is not None:
        check_number("limit", limit, 0)


def _where_it_waits(main: Coroutine[Any, Any, Any]) -> str:
    frame = getattr(main, "cr_frame", None)
    if frame is None:
        return ""
    return f", while {frame.f_code.co_name} waited at {frame.f_code.co_filename}:{frame.f_lineno}"
