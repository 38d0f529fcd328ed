"""Reading and writing files by descriptor, where `-` is a standard stream."""

import os
import re
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..aio.blocking import drain


@contextmanager
def reading(name: str) -> Iterator[int]:
    if name == "-":
        yield 0
    else:
        with open(name, "rb", buffering=0) as file:
            yield file.fileno()


def remaining_bytes(descriptor: int) -> int | None:
    """None where the size is not known. Files under /proc say 0 and are not empty."""
    status = os.fstat(descriptor)
    if not stat.S_ISREG(status.st_mode) or not status.st_size:
        return None
    return max(0, status.st_size - os.lseek(descriptor, 0, os.SEEK_CUR))


@contextmanager
def writing(name: str) -> Iterator[int]:
    """A file takes its name only if the block ends without an error. Devices are written to."""
    if name == "-":
        yield 1
        drain(1)
        return
    is_descriptor = re.fullmatch(r"/dev/std(out|err)|/(dev|proc/\w+)/fd/\d+", name)
    if is_descriptor or (os.path.exists(name) and not os.path.isfile(name)):  # a folder fails here
        with open(name, "ab", buffering=0) as file:
            yield file.fileno()
            drain(file.fileno())
        return
    path = Path(name).resolve()
    try:
        if name.endswith(os.sep):
            os.stat(name)  # it names a folder, and there is none
        descriptor, temporary = tempfile.mkstemp(".part", f".{path.name[:40]}.", path.parent)
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None
    try:
        with open(descriptor, "wb", buffering=0):
            yield descriptor
            os.fsync(descriptor)
        os.chmod(temporary, stat.S_IMODE(path.stat().st_mode) if path.exists() else _new_mode())
        os.replace(temporary, path)
    except BaseException:
        Path(temporary).unlink(missing_ok=True)
        raise


def _new_mode() -> int:
    umask = os.umask(0o077)
    os.umask(umask)
    return 0o666 & ~umask
