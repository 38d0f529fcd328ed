"""Keeps other programs off a serial port, and puts its settings back afterwards. POSIX only."""

import errno
import fcntl
import os
import subprocess
import sys
import termios
from contextlib import suppress

from ..aio.pty import allow_parity

# A real port forgets that it was exclusive at its last close. A pty does so only when its maker
# ends, so if we were killed nobody could open it again. This child outlives us to prevent that.
_UNLOCK_AT_EOF = (
    "import fcntl, os, sys, termios; os.read(0, 1); fcntl.ioctl(int(sys.argv[1]), termios.TIOCNXCL)"
)


class Claim:
    """Make it before the port is opened for use, so that it sees the settings as they were."""

    def __init__(self, device: str) -> None:
        self._descriptor = _open(device)
        self._unlocker: subprocess.Popen[bytes] | None = None
        self._is_exclusive = False
        try:
            if not os.isatty(self._descriptor):
                raise OSError(errno.ENOTTY, "not a serial port")
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise OSError(errno.EBUSY, "the port is locked") from None
            self._settings = termios.tcgetattr(self._descriptor)
            self._name = os.ttyname(self._descriptor)
            if self._is_pty:
                allow_parity(self._descriptor)
        except BaseException:
            os.close(self._descriptor)
            raise

    @property
    def _is_pty(self) -> bool:
        return self._name.startswith("/dev/pts/")

    def close_to_others(self) -> None:
        """The lock stops only programs that ask for it. This stops all but root's."""
        with suppress(OSError, termios.error):  # it has just been unplugged
            settings = termios.tcgetattr(self._descriptor)
            if settings[0] & termios.IXANY:  # or whatever a device says would undo its XOFF
                settings[0] &= ~termios.IXANY
                termios.tcsetattr(self._descriptor, termios.TCSANOW, settings)
            if self._is_pty:
                self._start_unlocker()
            fcntl.ioctl(self._descriptor, termios.TIOCEXCL)
            self._is_exclusive = True

    def _start_unlocker(self) -> None:
        descriptor = _open(self._name)  # of its own, so that the child does not hold our lock
        try:
            self._unlocker = subprocess.Popen(
                [sys.executable, "-IS", "-c", _UNLOCK_AT_EOF, str(descriptor)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[descriptor],
                start_new_session=True,
            )
        finally:
            os.close(descriptor)

    def wait_until_sent(self) -> None:
        with suppress(termios.error):
            termios.tcdrain(self._descriptor)

    def release(self) -> None:
        with suppress(OSError, termios.error):  # it has been unplugged
            if self._is_exclusive:
                fcntl.ioctl(self._descriptor, termios.TIOCNXCL)
            termios.tcsetattr(self._descriptor, termios.TCSANOW, self._settings)
        if self._unlocker:
            with self._unlocker:
                self._unlocker.kill()
        os.close(self._descriptor)


def _open(device: str) -> int:
    return os.open(device, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
