"""A virtual serial port. This is the only module that needs POSIX, so it is imported late."""

import asyncio
import errno
import fcntl
import os
import select
import sys
import termios
import tty
from contextlib import suppress
from pathlib import Path


class Pty(asyncio.Transport, asyncio.Protocol):
    """Our end of a pty, as a transport. Another program opens `path` as its serial port.

    asyncio offers a pipe transport for each direction; this is the protocol of both.
    """

    _reader: asyncio.ReadTransport
    _writer: asyncio.WriteTransport

    def __init__(self, protocol: asyncio.Protocol, link: Path | None) -> None:
        super().__init__()
        self._protocol = protocol
        self._link = link
        # We keep the far end open too, so that programs can come and go without a hang-up.
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self._device = Path(os.ttyname(self._slave))
        self._closed = False
        self.path = str(link or self._device)

    @classmethod
    async def open(cls, protocol: asyncio.Protocol, link: Path | None = None) -> "Pty":
        """Make a pty and, if asked, a symbolic link to it."""
        pty, loop = cls(protocol, link), asyncio.get_running_loop()
        try:
            if link:
                pty._make_link(link)
        except OSError:
            os.close(pty._master)
            os.close(pty._slave)
            raise
        ends = os.fdopen(os.dup(pty._master), "wb", 0), os.fdopen(pty._master, "rb", 0)
        pty._writer, _ = await loop.connect_write_pipe(lambda: pty, ends[0])
        pty._reader, _ = await loop.connect_read_pipe(lambda: pty, ends[1])
        protocol.connection_made(pty)
        return pty

    def _make_link(self, link: Path) -> None:
        if link.is_symlink() and (link.readlink() == self._device or not link.exists()):
            link.unlink()  # left by a run that was killed
        elif link.is_symlink() or link.exists():
            raise FileExistsError(errno.EEXIST, "something else is already there", str(link))
        link.symlink_to(self._device)

    def write(self, data: bytes | bytearray | memoryview) -> None:
        self._writer.write(data)

    def get_write_buffer_size(self) -> int:
        """Bytes that the far end has not read count too: closing a pty destroys them."""
        if self._closed:
            return 0
        select.select([self._slave], [], [], 0)  # makes the kernel pass on what is in transit
        unread = fcntl.ioctl(self._slave, termios.FIONREAD, bytes(4))
        return self._writer.get_write_buffer_size() + int.from_bytes(unread, sys.byteorder)

    def can_write_eof(self) -> bool:
        return False

    def pause_reading(self) -> None:
        self._reader.pause_reading()

    def resume_reading(self) -> None:
        self._reader.resume_reading()

    def is_closing(self) -> bool:
        return self._closed

    def close(self) -> None:
        self.connection_lost(None)

    abort = close

    def data_received(self, data: bytes) -> None:
        self._protocol.data_received(data)

    def pause_writing(self) -> None:
        self._protocol.pause_writing()

    def resume_writing(self) -> None:
        self._protocol.resume_writing()

    def connection_lost(self, exc: Exception | None) -> None:
        if self._closed:
            return
        self._closed = True
        self._reader.close()
        if not self._writer.is_closing():
            self._writer.abort()
        os.close(self._slave)
        with suppress(OSError):
            if self._link and self._link.readlink() == self._device:
                self._link.unlink()
        asyncio.get_running_loop().call_soon(self._protocol.connection_lost, exc)
