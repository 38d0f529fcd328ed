"""Where a receiver puts what it is offered: one output that its user named, or a directory."""

import errno
import itertools
import logging
import os
import stat
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from pathlib import Path

from ..wording import clipped, count_of
from .messages import Entry
from .names import check_name, partial_path
from .outputs import Output, StagedFile, open_output, set_mode, set_time, sync_directory

logger = logging.getLogger(__name__)


class Destination(ABC):
    can_retry = True
    """False once bytes have gone where they cannot be taken back."""

    @abstractmethod
    def admit(self, entries: Sequence[Entry]) -> "Destination":
        """Check a sender's list before anything is changed, and return who is to take it."""

    @abstractmethod
    def whole_copy(self, entry: Entry) -> Path | None:
        """A file that may be this one, from an earlier try."""

    @abstractmethod
    def partial_copy(self, entry: Entry) -> Path | None:
        """A file that may be the beginning of this one."""

    @abstractmethod
    def check_writable(self, entry: Entry) -> None:
        """It is about to be sent, so whatever has its name is another file."""

    @abstractmethod
    def output_for(self, entry: Entry) -> AbstractContextManager[Output]: ...

    def refresh(self, path: Path, entry: Entry) -> None:
        """This whole copy has turned out to be the same file."""
        set_mode(path, path.stat().st_mode & 0o777, entry)
        set_time(path, entry)

    def make_directories(self, entries: Sequence[Entry]) -> None:
        return

    def finish(self, entries: Sequence[Entry]) -> None:
        return

    def close(self) -> None:
        return


def open_destination(name: str, resume: bool, overwrite: bool) -> Destination:
    """Whatever is wrong with it shows now, before there is a sender."""
    if name != "-" and (os.path.isdir(name) or name.endswith(os.sep)):
        return Directory(Path(name), resume, overwrite)
    return NamedOutput(name, resume, overwrite)


class NamedOutput(Destination):
    """To name a file is to allow its replacement. If several come, a new name is a directory's."""

    def __init__(self, name: str, resume: bool, overwrite: bool) -> None:
        self._name, self._resume, self._overwrite = name, resume, overwrite
        self._output = open_output(name, resume)
        self._file = self._output if isinstance(self._output, StagedFile) else None
        self._directory: Directory | None = None

    def admit(self, entries: Sequence[Entry]) -> Destination:
        if self._directory:  # from an earlier try
            return self._directory.admit(entries)
        if len(entries) != 1 or entries[0].is_directory:
            if not self._file or self._file.path.exists():
                raise OSError(f"{self._name} takes one file, and this is more; name a directory")
            _check_names(entries)
            self._output.close()  # now, or a kill would leave its empty file for ever
            self._directory = Directory(self._file.path, self._resume, self._overwrite)
            return self._directory.admit(entries)
        size, capacity = entries[0].size, self._output.capacity
        if size and capacity is not None and size > capacity:
            raise OSError(f"{self._name} holds {count_of(capacity, 'byte')}, and not {size:,}")
        return self

    def whole_copy(self, entry: Entry) -> Path | None:
        return self._file.path if self._file and self._resume else None

    def partial_copy(self, entry: Entry) -> Path | None:
        return self._file.partial if self._file else None

    def check_writable(self, entry: Entry) -> None:
        return

    def output_for(self, entry: Entry) -> AbstractContextManager[Output]:
        self.can_retry = self._file is not None
        return nullcontext(self._output)

    def close(self) -> None:
        self._output.close()


class Directory(Destination):
    """No link in it is followed, and nothing in it is made but files and directories."""

    def __init__(self, path: Path, resume: bool, overwrite: bool) -> None:
        self._path, self._resume, self._overwrite = path, resume, overwrite
        self._nameless = ""
        if path.exists() and not path.is_dir():
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), str(path))
        path.mkdir(exist_ok=True)
        _check_access(path)

    def admit(self, entries: Sequence[Entry]) -> Destination:
        if len(entries) == 1 and not (entries[0].name or entries[0].is_directory):
            names = (f"received.{n}" if n else "received" for n in itertools.count())
            self._nameless = next(n for n in names if not os.path.lexists(self._path / n))
            logger.info(f"the sender gives no name, so this is {self._path / self._nameless}")
            return self
        _check_names(entries)
        for entry in entries:  # parents come first, so no path leads through a link unseen
            with suppress(FileNotFoundError):
                mode = self._path_of(entry).lstat().st_mode
                if not (stat.S_ISDIR if entry.is_directory else stat.S_ISREG)(mode):
                    kind = "directory" if entry.is_directory else "file"
                    raise OSError(f"{clipped(entry.name)!r} is there already, and is no {kind}")
        return self

    def whole_copy(self, entry: Entry) -> Path | None:
        return self._path_of(entry)

    def partial_copy(self, entry: Entry) -> Path | None:
        return partial_path(self._path_of(entry), resumable=True) if self._resume else None

    def check_writable(self, entry: Entry) -> None:
        if not self._overwrite and os.path.lexists(self._path_of(entry)):
            raise OSError(
                f"{clipped(entry.name)!r} is there already; `receive --overwrite` replaces it"
            )
        _check_access(next(it for it in self._path_of(entry).parents if it.exists()))

    def refresh(self, path: Path, entry: Entry) -> None:
        if self._overwrite:
            super().refresh(path, entry)

    def make_directories(self, entries: Sequence[Entry]) -> None:
        for path in (self._path_of(entry) for entry in entries if entry.is_directory):
            if not path.is_dir():
                path.mkdir()
                sync_directory(path.parent)

    def output_for(self, entry: Entry) -> AbstractContextManager[Output]:
        return closing(StagedFile(self._path_of(entry), self._resume, self._overwrite))

    def finish(self, entries: Sequence[Entry]) -> None:
        for entry in entries:  # only now, since each new file has changed its directory's time
            if entry.is_directory:
                set_time(self._path_of(entry), entry)
        sync_directory(self._path.absolute().parent)

    def _path_of(self, entry: Entry) -> Path:
        return self._path / (entry.name or self._nameless)


def _check_access(directory: Path) -> None:
    if not os.access(directory, os.W_OK | os.X_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(directory))


def _check_names(entries: Sequence[Entry]) -> None:
    is_directory = {"": True}
    for entry in entries:
        check_name(entry.name)
        if entry.name in is_directory or not is_directory.get(entry.name.rpartition("/")[0]):
            raise OSError(f"the name {clipped(entry.name)!r} comes twice, or before its directory")
        is_directory[entry.name] = entry.is_directory
