"""Tells an idle connection from one that waits for the line, or for a slow reader."""

import asyncio
from math import inf
from typing import NoReturn

from ..aio.queues import PTY_COUNT_LIMIT
from .legs import SLOW_READER_SECONDS, Leg
from .routes import Route

_IDLE_CHECKS = 4  # in one idle timeout
_READER_CHECK_SECONDS = 0.5


class Activity:
    def __init__(self, route: Route, writer: asyncio.StreamWriter, leg: Leg) -> None:
        self.written_bytes = 0
        """To the plain side."""
        self._route, self._writer, self._leg = route, writer, leg
        self._now = asyncio.get_running_loop().time

    async def watch(self) -> BaseException | None:
        """Returns only with the error of an idle timeout."""
        excusing = asyncio.create_task(self._excuse_slow_reader())
        try:
            return await self._idleness() or await excusing
        finally:
            excusing.cancel()

    def _progress(self) -> tuple[int, int]:
        return self.written_bytes, self._route.endpoint.backlog(self._writer)

    async def _excuse_slow_reader(self) -> NoReturn:
        """The far bridge may have an idle timeout too, so this runs even if we have none."""
        progress = excused = 0, 0
        next_at = -inf
        while True:
            await asyncio.sleep(_READER_CHECK_SECONDS)
            before, progress = progress, self._progress()
            least_waiting = min(before[1], progress[1])
            may_be_moving = progress != before or least_waiting > PTY_COUNT_LIMIT
            if least_waiting and may_be_moving and progress != excused and self._now() >= next_at:
                self._leg.excuse_reader()
                excused, next_at = progress, self._now() + SLOW_READER_SECONDS / 2

    async def _idleness(self) -> BaseException | None:
        leg, limit = self._leg, self._route.idle_timeout
        if limit is None or leg.joins_ports:  # which a reset would only join again
            return None
        data: object = None
        wire: object = None
        frames = -1
        idle_checks = 0
        while idle_checks < _IDLE_CHECKS:
            await asyncio.sleep(limit / _IDLE_CHECKS)
            stats, data_before, wire_before = leg.stats(), data, wire
            data = stats.bytes_sent, stats.bytes_received, self._progress()
            wire = stats.wire_bytes_sent, stats.wire_bytes_received
            is_busy = data != data_before or (wire != wire_before and leg.waits_for_line())
            is_waiting = not leg.is_established or self._now() < leg.excused_until
            # While we hold a half-duplex line, the far side cannot say that it has something.
            is_deaf = stats.frames_received == frames and leg.shared_link_is_sending
            frames = stats.frames_received
            idle_checks = 0 if is_busy or is_waiting else idle_checks + (not is_deaf)
        return OSError(f"no data either way for {limit:g} s")
