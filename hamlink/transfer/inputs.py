"""What is to be read: one input by its descriptor, or the list of all that is to be sent."""

import logging
import os
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from ..aio.blocking import read_some
from .messages import MAX_ENTRIES, Entry
from .names import check_name, is_partial
from .tally import hash_of

logger = logging.getLogger(__name__)


@contextmanager
def reading(name: str) -> Iterator[int]:
    """`-` is standard input."""
    if name == "-":
        yield 0
    else:
        with open(name, "rb", buffering=0) as file:
            yield file.fileno()


def remaining_bytes(descriptor: int) -> int | None:
    """None where the size is not known, or is a mere claim as under /proc and /sys."""
    status = os.fstat(descriptor)
    if not (stat.S_ISREG(status.st_mode) or stat.S_ISBLK(status.st_mode)):
        return None
    with suppress(OSError):
        start = os.lseek(descriptor, 0, os.SEEK_CUR)
        try:
            size = os.lseek(descriptor, 0, os.SEEK_END)
            if size:
                os.lseek(descriptor, size - 1, os.SEEK_SET)
                is_true = len(os.read(descriptor, 2)) == 1
            else:  # to read such a file might use it up, but its file system has no size either
                is_true = os.name == "nt" or os.fstatvfs(descriptor).f_blocks > 0
        finally:
            os.lseek(descriptor, start, os.SEEK_SET)
        if is_true:
            return max(0, size - start)
    return None


@dataclass(frozen=True)
class Input:
    path: str
    entry: Entry


class Snapshot:
    """Reads a file as it is now. It may grow meanwhile, as a log does; other changes are errors."""

    def __init__(self, source: Input, descriptor: int, start: int) -> None:
        """The first `start` bytes only go into the digest."""
        self._path, self._descriptor = source.path, descriptor
        self.size = None if source.entry.size is None else remaining_bytes(descriptor)
        self._times = self._times_now()
        self.mtime_ns = None if source.entry.mtime_ns is None else self._times[0]
        self.digest, self.count = hash_of(descriptor, start), start

    def read(self, most: int) -> bytes:
        """Returns no bytes at the end."""
        if self.size is not None:
            most = min(most, self.size - self.count)
        block = read_some(self._descriptor, most) if most > 0 else b""
        self.digest.update(block)
        self.count += len(block)
        if not block and self.size is not None:
            self._check()
        return block

    def _times_now(self) -> tuple[int, int]:
        status = os.fstat(self._descriptor)
        return status.st_mtime_ns, status.st_ctime_ns

    def _check(self) -> None:
        if self.count == self.size:
            if self._times_now() == self._times:
                return
            os.lseek(self._descriptor, -self.count, os.SEEK_CUR)
            if hash_of(self._descriptor, self.count).digest() == self.digest.digest():
                if remaining_bytes(self._descriptor):
                    logger.warning(f"{self._path} has grown; sent its first {self.count:,} bytes")
                return
        raise OSError(f"{self._path} changed as it was sent")


def list_inputs(paths: Sequence[str]) -> list[Input]:
    """Each directory comes before what is in it. Whatever cannot be read is an error now."""
    inputs: dict[str, Input] = {}
    for path in paths:
        # Like cp, take `.` for what is in the directory.
        name = os.path.basename(path.rstrip("/" + os.sep))
        name = "" if path == "-" or name in (".", "..") else name
        for found in _walk(path, name):
            name = found.entry.name
            if (earlier := inputs.setdefault(name, found)) is not found:
                raise OSError(f"{earlier.path} and {found.path} would both arrive as {name}")
            if len(inputs) > MAX_ENTRIES:
                raise OSError(f"more than {MAX_ENTRIES:,} files; pack them with tar")
    return list(inputs.values())


def _walk(top: str, top_name: str) -> Iterator[Input]:
    waiting = [(top, top_name)]
    while waiting:
        path, name = waiting.pop()
        if path == "-" or not os.path.isdir(path):
            yield Input(path, _file_entry(path, name))
            continue
        if name:
            check_name(name)
            yield Input(path, Entry(name, is_directory=True, mtime_ns=os.stat(path).st_mtime_ns))
        with os.scandir(path) as scan:
            children = sorted(scan, key=lambda child: child.name, reverse=True)
        for child in children:
            if child.is_symlink() or not (child.is_file() or child.is_dir()):
                logger.warning(f"left out {child.path}, which is a link or a special file")
            elif is_partial(child.name):
                logger.warning(f"left out {child.path}, which is part of an unfinished transfer")
            else:
                waiting.append((child.path, f"{name}/{child.name}" if name else child.name))


def _file_entry(path: str, name: str) -> Entry:
    if path == "-":
        return Entry(name, size=remaining_bytes(0))
    status = os.stat(path)
    if not (stat.S_ISREG(status.st_mode) or stat.S_ISBLK(status.st_mode)):
        return Entry(name)  # to open a pipe twice would end it
    with reading(path) as descriptor:
        size = remaining_bytes(descriptor)
    if stat.S_ISBLK(status.st_mode):
        return Entry(name, size=size)
    is_executable = bool(status.st_mode & stat.S_IXUSR)
    return Entry(name, size=size, mtime_ns=status.st_mtime_ns, is_executable=is_executable)
