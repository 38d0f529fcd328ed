"""What `send` and `receive` show: a bar while they run, and a summary when they are done."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from rich.console import Console, RenderableType
from rich.progress import (
    BarColumn,
    DownloadColumn,
    Progress,
    TextColumn,
    TimeRemainingColumn,
    TransferSpeedColumn,
)
from rich.text import Text

from ..endpoints.linking import stats_of
from ..transfer.tally import Tally
from ..wording import count_of
from .output import sender_summary, stderr
from .tracing import shows_live_display

_REFRESH_SECONDS = 0.1


class _CaptionedProgress(Progress):
    """A progress bar with an optional line of text beneath it."""

    caption = ""

    def get_renderables(self) -> Iterable[RenderableType]:
        yield from super().get_renderables()
        if self.caption:
            yield Text(self.caption, no_wrap=True, overflow="ellipsis")


@contextmanager
def progress_bar(
    verb: str, tally: Tally, writer: asyncio.StreamWriter, shows_sender: bool = False
) -> Iterator[None]:
    """Draw a bar on a terminal. With `shows_sender`, the sender's figures go beneath it."""
    is_shown = shows_live_display()
    progress = _CaptionedProgress(
        TextColumn(verb),
        *(BarColumn(), DownloadColumn(), TransferSpeedColumn(), TimeRemainingColumn()),
        # Older versions of rich end even a disabled bar with an empty line.
        console=stderr if is_shown else Console(quiet=True),
        transient=True,
        redirect_stdout=False,
        disable=not is_shown,
    )
    bar = progress.add_task(verb, total=None)

    async def follow() -> None:
        while True:
            gone = tally.done_bytes - writer.transport.get_write_buffer_size()
            progress.update(bar, completed=max(0, gone), total=tally.total_bytes)
            if is_shown and shows_sender:
                progress.caption = sender_summary(stats_of(writer))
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
