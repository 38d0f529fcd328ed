"""A virtual serial port that a command makes for another program."""

import asyncio
import errno
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, cast

from ..aio.queues import CHECK_SECONDS, PTY_COUNT_LIMIT, StallWatch
from .ports import Port

if TYPE_CHECKING:
    from ..aio.pty import Pty


class PtyPort(Port):
    _why_held = "is not being read"

    def __init__(self, name: str, path: Path) -> None:
        super().__init__(name)
        self._path = path

    async def flush(self, writer: asyncio.StreamWriter, stall_limit: float = inf) -> None:
        watch, loop = StallWatch(), asyncio.get_running_loop()
        while count := self.backlog(writer):
            if watch.still_for(count, loop.time()) >= stall_limit and count <= PTY_COUNT_LIMIT:
                return
            await asyncio.sleep(CHECK_SECONDS)

    def _discard_output(self) -> int:
        return cast("Pty", self.line).discard_unread() if self.line else 0

    async def _open(self) -> None:
        try:
            from ..aio.pty import Pty
        except ImportError:
            raise OSError("this system has no ptys") from None
        await Pty.open(self, self._path)

    def _causes(self) -> dict[int, str]:
        return {
            errno.ENOENT: "the folder does not exist",
            errno.EEXIST: "something else is at that path; remove it if it is not in use",
            errno.EACCES: "not permitted to make a link in that folder",
        }
