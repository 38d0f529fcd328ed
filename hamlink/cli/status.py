"""A bridge's running report: a live table on a terminal, or JSON lines."""

import asyncio
import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Self

from rich import box
from rich.filesize import decimal
from rich.live import Live
from rich.table import Table

from ..bridge.pump import Pump
from ..stats import Stats
from ..wording import count_of
from .output import emit_json, say, stderr

_HEADINGS = "", "out", "in", "bit error rate", "corrected", "resent", "code", "round trip"
_MAX_ROWS = 16


@dataclass
class _Watched:
    connection: Pump
    stats: Stats
    time: float


class Status:
    _task: asyncio.Task[None]

    def __init__(
        self, as_json: bool, interval: float, stdout_is_data: bool, skips_gaps: bool
    ) -> None:
        self._skips_gaps = skips_gaps
        self._as_json = as_json
        self._interval = interval
        self._stdout_is_data = stdout_is_data
        self._links: dict[int, _Watched] = {}
        self._numbers = itertools.count(1)
        self._closed_pipe: BrokenPipeError | None = None
        self._live: Live | None = None
        # With standard streams the terminal belongs to someone else, such as ssh.
        if stderr.is_terminal and not as_json and not stdout_is_data:
            self._live = Live(
                self._table([]), console=stderr, auto_refresh=False, redirect_stdout=False
            )

    async def __aenter__(self) -> Self:
        self._owner = asyncio.current_task()
        if self._live:
            self._live.start(refresh=True)
        self._task = asyncio.create_task(self._report_for_ever())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        with suppress(asyncio.CancelledError):
            await self._task
        if self._live:
            self._live.stop()
        if self._closed_pipe:
            raise self._closed_pipe

    @contextmanager
    def showing(self, connection: Pump) -> Iterator[None]:
        number = next(self._numbers)
        self._links[number] = _Watched(connection, connection.stats(), time.monotonic())
        self._emit("open", link=number, name=connection.route.name)
        try:
            yield
        finally:
            stats = connection.stats()
            self._report_gaps(self._links.pop(number), stats)
            self._emit("close", link=number, **_figures(connection, stats))

    def failed(self, cause: str, name: str | None) -> None:
        self._emit("error", cause=cause, name=name)

    def _emit(self, event: str, **fields: object) -> None:
        if self._as_json and not self._closed_pipe:
            try:
                emit_json({"event": event, "time": time.time(), **fields}, self._stdout_is_data)
            except BrokenPipeError as error:
                self._closed_pipe = error
                if self._owner:
                    self._owner.cancel()

    async def _report_for_ever(self) -> None:
        while True:
            await asyncio.sleep(self._interval)
            rows = [self._sample(number, link) for number, link in self._links.items()]
            if self._live:
                self._live.update(self._table(rows), refresh=True)

    def _report_gaps(self, link: _Watched, stats: Stats) -> None:
        if self._skips_gaps and (lost := stats.frames_lost - link.stats.frames_lost):
            say(f"lost {count_of(lost, 'frame')} after byte {link.stats.bytes_received:,}")

    def _sample(self, number: int, link: _Watched) -> list[str]:
        stats, now = link.connection.stats(), time.monotonic()
        elapsed = max(now - link.time, 1e-3)
        sent = round((stats.bytes_sent - link.stats.bytes_sent) / elapsed)
        received = round((stats.bytes_received - link.stats.bytes_received) / elapsed)
        self._report_gaps(link, stats)
        link.stats, link.time = stats, now
        rates = {"sent_per_second": sent, "received_per_second": received}
        self._emit("status", link=number, **rates, **_figures(link.connection, stats))
        rtt = stats.round_trip_seconds
        return [
            f"{link.connection.route.name} {number}".lstrip(),
            f"{decimal(sent)}/s",
            f"{decimal(received)}/s",
            f"{stats.bit_error_rate:.1e}" if stats.bit_error_rate else "0",
            f"{stats.bits_corrected:,}",
            f"{stats.frames_resent:,}",
            str(stats.code),
            "" if rtt is None else f"{1000 * rtt:,.0f} ms",
        ]

    @staticmethod
    def _table(rows: list[list[str]]) -> Table:
        caption = f"and {len(rows) - _MAX_ROWS} more" if len(rows) > _MAX_ROWS else None
        table = Table(box=box.SIMPLE_HEAD, padding=0, caption=caption if rows else "no connection")
        for heading in _HEADINGS:
            table.add_column(f" {heading}", justify="right")
        for row in rows[:_MAX_ROWS]:
            table.add_row(*row)
        return table


def _figures(connection: Pump, stats: Stats) -> dict[str, object]:
    backlog = connection.backlog
    own = {"lag_seconds": backlog.lag_seconds, "bytes_dropped": backlog.dropped_bytes}
    return {"name": connection.route.name, **own, **stats.as_dict()}
