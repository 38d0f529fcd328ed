"""Where bytes are written: a file that takes its name only when it is whole, or else a stream."""

import errno
import logging
import os
import re
import stat
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..aio.blocking import drain
from ..wording import count_of
from .messages import Entry
from .names import partial_path

logger = logging.getLogger(__name__)

_BINARY = getattr(os, "O_BINARY", 0)
_NO_LINK = getattr(os, "O_NOFOLLOW", 0)
_CANNOT_SYNC = errno.EINVAL, errno.ENOTSUP, errno.EACCES


@contextmanager
def writing(name: str) -> Iterator[int]:
    """A file takes its name only if the block ends without an error. `-` is standard output."""
    output = open_output(name)
    try:
        yield output.descriptor
        output.commit(Entry(""))
    finally:
        output.close()


def open_output(name: str, resumable: bool = False) -> "Output":
    """For a name that the user gave, so a link is followed. A pipe's open waits for its reader."""
    if is_stream(name):
        return Stream(name)
    try:
        if name.endswith(os.sep):
            os.stat(name)  # it names a folder, and there is none
        with suppress(FileNotFoundError):
            os.stat(name)  # a loop of links fails here
        return StagedFile(Path(os.path.realpath(name)), resumable)
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None


def is_stdout(name: str) -> bool:
    return re.fullmatch(r"-|/dev/stdout|/(dev|proc/self)/fd/1", name) is not None


def is_stream(name: str) -> bool:
    is_descriptor = re.fullmatch(r"-|/dev/std(out|err)|/(dev|proc/\w+)/fd/\d+", name)
    return bool(is_descriptor) or (os.path.exists(name) and not os.path.isfile(name))


class Output(ABC):
    descriptor: int
    capacity: int | None = None
    """The size of a disk."""

    @abstractmethod
    def commit(self, entry: Entry) -> None:
        """All has been written, and is right. Return when it is safe."""

    @abstractmethod
    def close(self) -> None: ...

    def cut_to(self, count: int) -> None:
        """Keep this much of what is there, and go back to the beginning."""
        return


class Stream(Output):
    def __init__(self, name: str) -> None:
        if name == "-":
            self.descriptor = os.dup(1)
        elif stat.S_ISBLK(os.stat(name).st_mode):
            self.descriptor = os.open(name, os.O_WRONLY | os.O_EXCL)  # fails if it is mounted
            self.capacity = os.lseek(self.descriptor, 0, os.SEEK_END)
            os.lseek(self.descriptor, 0, os.SEEK_SET)
        else:  # a folder fails here
            self.descriptor = os.open(name, os.O_WRONLY | os.O_APPEND | _BINARY)

    def commit(self, entry: Entry) -> None:
        drain(self.descriptor)
        if stat.S_ISBLK(os.fstat(self.descriptor).st_mode):
            os.fsync(self.descriptor)

    def close(self) -> None:
        os.close(self.descriptor)


class StagedFile(Output):
    def __init__(self, path: Path, resumable: bool, may_replace: bool = True) -> None:
        """If `resumable`, what has been written outlasts a failure, and is found again."""
        self.path = path
        self.partial = partial_path(path, resumable)
        self._keeps_partial = resumable
        self._may_replace = may_replace
        self._is_whole = False
        flags = os.O_RDWR | os.O_CREAT | _NO_LINK | _BINARY | (0 if resumable else os.O_EXCL)
        self.descriptor = os.open(self.partial, flags, 0o600)
        if resumable:
            try:
                self._claim()
            except OSError:
                os.close(self.descriptor)
                raise

    def _claim(self) -> None:
        status = os.fstat(self.descriptor)
        if not stat.S_ISREG(status.st_mode) or status.st_nlink > 1:
            raise OSError(errno.EEXIST, f"{self.partial.name} is in the way", str(self.path))
        try:
            if os.name == "posix":
                import fcntl

                fcntl.flock(self.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(errno.EBUSY, "another receiver is writing it", str(self.path)) from None
        except OSError:
            pass  # this file system has no locks

    def cut_to(self, count: int) -> None:
        os.ftruncate(self.descriptor, count)
        os.lseek(self.descriptor, 0, os.SEEK_SET)

    def commit(self, entry: Entry) -> None:
        set_mode(self.partial, self._inherit(), entry, self.path)
        set_time(self.partial, entry, self.path)
        _sync(self.descriptor)
        self._is_whole = True
        if os.name == "nt":  # which cannot rename a file that is open
            self.close()
        try:
            if not self._may_replace and os.path.lexists(self.path):
                raise FileExistsError(errno.EEXIST, "something else has taken its name")
            os.replace(self.partial, self.path)
        except OSError as error:
            cause = f"{error.strerror}; the file is whole, and is left as {self.partial}"
            raise OSError(error.errno, cause, str(self.path)) from None
        sync_directory(self.path.parent)

    def close(self) -> None:
        if self.descriptor < 0:
            return
        held = os.fstat(self.descriptor).st_size if self._keeps_partial else 0
        os.close(self.descriptor)
        self.descriptor = -1
        if held and not self._is_whole:
            logger.info(f"kept {count_of(held, 'byte')} of {self.path} for the next --resume")
        elif not self._is_whole:
            self.partial.unlink(missing_ok=True)

    def _inherit(self) -> int:
        """Take the owner of the file that is replaced, and return its mode, without set-id bits."""
        mode = 0o666 & ~_UMASK
        with suppress(FileNotFoundError):
            old = self.path.stat()
            mode = old.st_mode & 0o777
            if not _give(self.descriptor, old.st_uid, old.st_gid):
                logger.warning(f"{self.path} could not keep its owner")
                if not _give(self.descriptor, -1, old.st_gid):
                    mode &= ~0o070 | (mode & 0o007) << 3  # our own group gains nothing
        return mode


def set_mode(path: Path, mode: int, entry: Entry, shown_as: Path | None = None) -> None:
    """Whoever may read a file may run it, if its sender could."""
    if entry.is_executable is not None and entry.is_executable != bool(mode & stat.S_IXUSR):
        mode = mode | (mode & 0o444) >> 2 if entry.is_executable else mode & ~0o111
    try:
        os.chmod(path, mode)
    except OSError as error:  # as on FAT
        logger.warning(f"could not set the mode of {shown_as or path}: {error.strerror}")


def set_time(path: Path, entry: Entry, shown_as: Path | None = None) -> None:
    try:
        if entry.mtime_ns is not None:
            os.utime(path, ns=(os.stat(path).st_atime_ns, entry.mtime_ns))
    except OSError as error:
        logger.warning(f"could not set the time of {shown_as or path}: {error.strerror}")


def sync_directory(path: Path) -> None:
    """Or a new name in it might not outlast a power cut."""
    with suppress(PermissionError):  # one may write to a directory that one cannot read
        descriptor = os.open(path, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC:
            raise


def _give(descriptor: int, user: int, group: int) -> bool:
    status = os.fstat(descriptor)
    try:
        if user not in (-1, status.st_uid) or group != status.st_gid:
            os.fchown(descriptor, user, group)
    except OSError:
        return False
    return True


def _read_umask() -> int:
    """That takes changing it, which is safe only before there are threads."""
    os.umask(umask := os.umask(0o077))
    return umask


_UMASK = _read_umask()
