"""A bridge's running report: a live table on a terminal, or JSON lines."""

import asyncio
import itertools
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import NamedTuple, Self

from rich import box
from rich.console import Group
from rich.live import Live
from rich.table import Table

from ..bridge.pump import Pump
from ..stats import Stats
from ..wording import count_of
from .output import emit_json, per_second, say, sender_figures, stderr
from .tracing import shows_live_display

_HEADINGS = "", "out", "in", "bit error rate", "corrected", "resent", "code", "round trip"
_SENDER_FIGURES = "line rate", "pace", "window", "loss"
_MAX_ROWS, _MAX_SENDER_ROWS = 16, 4


class Sample(NamedTuple):
    """One connection at one moment. The rates are of its own bytes, since the last sample."""

    label: str
    sent_per_second: int
    received_per_second: int
    stats: Stats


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
        if shows_live_display() and not as_json and not stdout_is_data:
            self._live = Live(tables([]), console=stderr, auto_refresh=False, redirect_stdout=False)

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
            samples = [self._sample(number, link) for number, link in self._links.items()]
            if self._live:
                self._live.update(tables(samples), refresh=True)

    def _report_gaps(self, link: _Watched, stats: Stats) -> None:
        if self._skips_gaps and (lost := stats.frames_lost - link.stats.frames_lost):
            say(f"lost {count_of(lost, 'frame')} after byte {link.stats.bytes_received:,}")

    def _sample(self, number: int, link: _Watched) -> Sample:
        stats, now = link.connection.stats(), time.monotonic()
        elapsed = max(now - link.time, 1e-3)
        sent = round((stats.bytes_sent - link.stats.bytes_sent) / elapsed)
        received = round((stats.bytes_received - link.stats.bytes_received) / elapsed)
        self._report_gaps(link, stats)
        link.stats, link.time = stats, now
        rates = {"sent_per_second": sent, "received_per_second": received}
        self._emit("status", link=number, **rates, **_figures(link.connection, stats))
        return Sample(f"{link.connection.route.name} {number}".lstrip(), sent, received, stats)


def tables(samples: Sequence[Sample]) -> Group:
    """Return the connections, and beneath them their senders. One table would not fit 80 columns.

    The channels of a link share its sender, so connections with the same figures share a row.
    """
    connections = _table(_HEADINGS, [_connection_row(sample) for sample in samples], _MAX_ROWS)
    if not samples:
        connections.caption = "no connection"
    labels: dict[tuple[str, ...], list[str]] = {}
    for sample in samples:
        if figures := sender_figures(sample.stats):
            cells = *(figures.get(name, "") for name in _SENDER_FIGURES), sample.stats.waiting_for
            labels.setdefault(tuple(cell or "" for cell in cells), []).append(sample.label)
    if not labels:
        return Group(connections)
    rows = [
        [f"{first} +{len(others)}" if others else first, *cells]
        for cells, (first, *others) in labels.items()
    ]
    return Group(
        connections, "", _table(("", *_SENDER_FIGURES, "waiting for"), rows, _MAX_SENDER_ROWS)
    )


def _connection_row(sample: Sample) -> list[str]:
    stats, rtt = sample.stats, sample.stats.round_trip_seconds
    return [
        sample.label,
        per_second(sample.sent_per_second),
        per_second(sample.received_per_second),
        f"{stats.bit_error_rate:.1e}" if stats.bit_error_rate else "0",
        f"{stats.bits_corrected:,}",
        f"{stats.frames_resent:,}",
        str(stats.code),
        "" if rtt is None else f"{1000 * rtt:,.0f} ms",
    ]


def _table(headings: Sequence[str], rows: list[list[str]], most_rows: int) -> Table:
    caption = f"and {len(rows) - most_rows} more" if len(rows) > most_rows else None
    table = Table(box=box.SIMPLE_HEAD, padding=0, show_edge=False, caption=caption)
    for heading in headings:
        table.add_column(f" {heading}", justify="right")
    for row in rows[:most_rows]:
        table.add_row(*row)
    return table


def _figures(connection: Pump, stats: Stats) -> dict[str, object]:
    backlog = connection.backlog
    own = {"lag_seconds": backlog.lag_seconds, "bytes_dropped": backlog.dropped_bytes}
    return {"name": connection.route.name, **own, **stats.as_dict()}
