"""Calls that block: on files, pipes and terminals, which an event loop cannot watch."""

import asyncio
import os
import select
import stat
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from .queues import CHECK_SECONDS, kernel_queue

T = TypeVar("T")

BLOCK_BYTES = 1 << 16


async def in_thread(function: Callable[..., T], *args: object) -> T:
    """Like `asyncio.to_thread`, but a call that blocks for ever does not keep us from exiting."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()

    def call() -> None:
        try:
            future.set_result(function(*args))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=call, daemon=True).start()
    return await asyncio.wrap_future(future)


def is_readable_within(descriptor: int, seconds: float) -> bool:
    if os.name == "nt":  # which can wait only for sockets
        return stat.S_ISREG(os.fstat(descriptor).st_mode)
    return bool(select.select([descriptor], [], [], max(0, seconds))[0])


def read_some(descriptor: int, size: int) -> bytes:
    """Like `os.read`, but it waits even if the descriptor was handed to us set not to."""
    while True:
        try:
            return os.read(descriptor, size)
        except BlockingIOError:  # the setting is shared with our parent, and not ours to change
            select.select([descriptor], [], [])


def write_all(descriptor: int, data: bytes) -> None:
    view = memoryview(data)
    while view:
        try:
            view = view[os.write(descriptor, view) :]
        except BlockingIOError:
            select.select([], [descriptor], [])


def drain(descriptor: int) -> None:
    """If this is a serial port, wait until it has sent everything. Its close gives up in 30 s."""
    while os.isatty(descriptor) and kernel_queue(descriptor):
        time.sleep(CHECK_SECONDS)
