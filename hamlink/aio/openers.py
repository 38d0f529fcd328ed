"""Notices when the last program closes a device. It needs Linux's inotify."""

import asyncio
import ctypes
import os
import struct
import sys
from collections.abc import Callable
from pathlib import Path

_OPEN, _CLOSE, _OVERFLOW = 0x20, 0x08 | 0x10, 0x4000
_EVENT = struct.Struct("iIII")  # watch, mask, cookie, and the length of the name that follows


class Openers:
    """Counts the opens and closes from now on. Where it cannot, it never calls back."""

    def __init__(self, device: Path, on_last_close: Callable[[], None]) -> None:
        self._on_last_close = on_last_close
        self._count = 0
        self._descriptor = -1
        if sys.platform == "linux":
            libc = ctypes.CDLL(None)
            self._descriptor = libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
            if self._descriptor >= 0:
                # The kernel merges an event with a like one just before it. Watching the folder
                # too puts another event between every two.
                libc.inotify_add_watch(self._descriptor, bytes(device.parent), _OPEN | _CLOSE)
                self._watch = libc.inotify_add_watch(
                    self._descriptor, bytes(device), _OPEN | _CLOSE
                )
                asyncio.get_running_loop().add_reader(self._descriptor, self._on_events)

    def close(self) -> None:
        if self._descriptor >= 0:
            asyncio.get_running_loop().remove_reader(self._descriptor)
            os.close(self._descriptor)

    def _on_events(self) -> None:
        events, at, closed = os.read(self._descriptor, 1 << 16), 0, False
        while at < len(events):
            watch, mask, _, name_bytes = _EVENT.unpack_from(events, at)
            at += _EVENT.size + name_bytes
            if mask & _OVERFLOW:
                self._count = 0
            elif watch == self._watch and mask & _OPEN:
                self._count += 1
            elif watch == self._watch and mask & _CLOSE:
                self._count, closed = max(0, self._count - 1), True
        if closed and not self._count:
            self._on_last_close()
