"""What `send` and `receive` show: a bar while they run, and a summary when they are done."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    DownloadColumn,
    Progress,
    TextColumn,
    TimeRemainingColumn,
    TransferSpeedColumn,
)

from ..transfer.tally import Tally
from ..wording import count_of
from .output import stderr

_REFRESH_SECONDS = 0.1


@contextmanager
def progress_bar(verb: str, tally: Tally, writer: asyncio.StreamWriter) -> Iterator[None]:
    progress = Progress(
        TextColumn(verb),
        *(BarColumn(), DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn()),
        # Older versions of rich end even a disabled bar with an empty line.
        console=stderr if stderr.is_terminal else Console(quiet=True),
        transient=True,
        redirect_stdout=False,
        disable=not stderr.is_terminal,
    )
    bar = progress.add_task(verb, total=None)

    async def follow() -> None:
        while True:
            gone = tally.done_bytes - writer.transport.get_write_buffer_size()
            progress.update(bar, completed=max(0, gone), total=tally.total_bytes)
            await asyncio.sleep(_REFRESH_SECONDS)

    follower = asyncio.create_task(follow())
    try:
        with progress:
            yield
    finally:
        follower.cancel()


def headline(verb: str, tally: Tally) -> str:
    files = tally.files
    size = count_of(sum(file.size for file in files), "byte")
    reused = sum(file.bytes_reused for file in files)
    if reused:
        size += f" (the receiver had {reused:,} already)"
    if len(files) == 1:
        return f"{verb} {size}, SHA-256 {files[0].sha256}"
    return f"{verb} {count_of(len(files), 'file')}, {size}"


def check_complete(tally: Tally) -> None:
    if tally.withdrawn:
        raise OSError(f"{count_of(tally.withdrawn, 'file')} could not be sent")


def as_record(tally: Tally) -> dict[str, object]:
    files = tally.files
    return {
        "bytes": sum(file.size for file in files),
        "sha256": files[0].sha256 if len(files) == 1 else None,
        "bytes_reused": sum(file.bytes_reused for file in files),
        "files_withdrawn": tally.withdrawn,
        "files": [
            {"name": f.name, "bytes": f.size, "sha256": f.sha256, "bytes_reused": f.bytes_reused}
            for f in files
        ],
    }
