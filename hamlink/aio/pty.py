"""A virtual serial port. It needs POSIX, so it is imported late."""

import asyncio
import errno
import fcntl
import hashlib
import os
import select
import socket
import sys
import termios
import tty
from contextlib import suppress
from pathlib import Path

from .openers import Openers

_HIGH_WATER = 1 << 16


class Pty(asyncio.Transport, asyncio.Protocol):
    """Our end of a pty, as a transport. Another program opens `path` as its serial port.

    It is the protocol of asyncio's read pipe. It does its own writing, which can be taken back.
    """

    _reader: asyncio.ReadTransport
    _openers: Openers
    _token: socket.socket | None = None

    def __init__(self, protocol: asyncio.Protocol, link: Path | None) -> None:
        super().__init__()
        self._loop = asyncio.get_running_loop()
        self._protocol = protocol
        self._link = link
        # We keep the far end open too, so that programs can come and go without a hang-up.
        self._master, self._slave = os.openpty()
        os.set_blocking(self._master, False)
        os.set_blocking(self._slave, False)
        tty.setraw(self._slave)
        self._settings = termios.tcgetattr(self._slave)
        self._device = Path(os.ttyname(self._slave))
        self._unwritten = bytearray()
        self._high_water = _HIGH_WATER
        self._closed = self._paused = False
        self.path = str(link or self._device)

    @classmethod
    async def open(cls, protocol: asyncio.Protocol, link: Path | None = None) -> "Pty":
        """Make a pty and, if asked, a symbolic link to it."""
        pty = cls(protocol, link)
        pty._openers = Openers(pty._device, pty._forget_last_program)
        try:
            if link:
                pty._make_link(link)
        except OSError:
            pty._close_descriptors()
            raise
        pipe = os.fdopen(os.dup(pty._master), "rb", 0)
        pty._reader, _ = await pty._loop.connect_read_pipe(lambda: pty, pipe)
        protocol.connection_made(pty)
        return pty

    def _make_link(self, link: Path) -> None:
        if self._claim(link) and link.is_symlink() and self._is_left_over(link):
            link.unlink()
        elif os.path.lexists(link):
            raise FileExistsError(errno.EEXIST, "something else is already there", str(link))
        link.symlink_to(self._device)

    def _claim(self, link: Path) -> bool:
        """False if a living run has this path. The times that show it are upset by a chmod."""
        if sys.platform == "linux":  # which frees such a name when its process dies
            digest = hashlib.sha256(bytes(link.parent.resolve() / link.name)).hexdigest()
            self._token = socket.socket(socket.AF_UNIX)
            try:
                self._token.bind(f"\0hamlink pty {digest}")
            except OSError as error:
                return error.errno != errno.EADDRINUSE
        return True

    def _is_left_over(self, link: Path) -> bool:
        """By a run that was killed. Its pty is gone, though a newer one may have the number."""
        if not link.exists() or (target := link.readlink()) == self._device:
            return True
        is_pty = target.parent == self._device.parent == Path("/dev/pts")
        return is_pty and target.stat().st_ctime_ns > link.lstat().st_ctime_ns

    def _forget_last_program(self) -> None:
        """A real port does so at its last close, which ours never sees."""
        with suppress(OSError, termios.error):  # a program has hung it up
            fcntl.ioctl(self._slave, termios.TIOCNXCL)
            fcntl.ioctl(self._slave, termios.TIOCSETD, bytes(4))
            termios.tcsetattr(self._slave, termios.TCSANOW, self._settings)
            termios.tcflow(self._slave, termios.TCOOFF)  # only this pair also undoes an XOFF
            termios.tcflow(self._slave, termios.TCOON)

    # Writing

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if not self._closed:
            self._unwritten += data
            self._write_some()

    def _write_some(self) -> None:
        try:
            del self._unwritten[: os.write(self._master, self._unwritten)]
        except BlockingIOError:
            pass
        except OSError as error:
            self.connection_lost(error)
            return
        if self._unwritten:
            self._loop.add_writer(self._master, self._write_some)
        else:
            self._loop.remove_writer(self._master)
        if not self._paused and len(self._unwritten) > self._high_water:
            self._paused = True
            self._protocol.pause_writing()
        elif self._paused and len(self._unwritten) <= self._high_water // 4:
            self._paused = False
            self._protocol.resume_writing()

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        self._high_water = _HIGH_WATER if high is None else high

    def get_write_buffer_size(self) -> int:
        """Bytes that the far end has not read count too: closing a pty destroys them."""
        if self._closed:
            return 0
        select.select([self._slave], [], [], 0)  # makes the kernel pass on what is in transit
        unread = fcntl.ioctl(self._slave, termios.FIONREAD, bytes(4))
        return len(self._unwritten) + int.from_bytes(unread, sys.byteorder)

    def discard_unread(self) -> int:
        """Take back what the far end has not read, and count as much of it as can be seen."""
        count = self.get_write_buffer_size()
        self._unwritten.clear()
        termios.tcflush(self._slave, termios.TCIFLUSH)
        self._write_some()
        return count

    def can_write_eof(self) -> bool:
        return False

    # Reading

    def pause_reading(self) -> None:
        self._reader.pause_reading()

    def resume_reading(self) -> None:
        self._reader.resume_reading()

    def data_received(self, data: bytes) -> None:
        allow_parity(self._slave)  # the program may change a setting, or reopen at once
        self._protocol.data_received(data)

    # Closing

    def is_closing(self) -> bool:
        return self._closed

    def close(self) -> None:
        self.connection_lost(None)

    abort = close

    def connection_lost(self, exc: Exception | None) -> None:
        if self._closed:
            return
        self._closed = True
        self._reader.close()
        self._close_descriptors()
        with suppress(OSError):
            if self._link and self._link.readlink() == self._device:
                self._link.unlink()
        self._loop.call_soon(self._protocol.connection_lost, exc)

    def _close_descriptors(self) -> None:
        self._openers.close()
        if self._token:
            self._token.close()
        self._loop.remove_writer(self._master)
        os.close(self._master)
        os.close(self._slave)


def allow_parity(pty: int) -> None:
    """Make sure that the next program to set the pty up changes something.

    A pty drops parity and byte size, and glibc fails a `tcsetattr` of which nothing has held. Every
    serial program sets CLOCAL, which means nothing to a pty, and this clears it in one step.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            fcntl.ioctl(pty, termios.TIOCSSOFTCAR, bytes(4))
