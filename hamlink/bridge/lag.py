"""Tells the user when a plain side talks faster than the line carries."""

import logging

from ..endpoints.backlog import Backlog
from ..endpoints.base import Endpoint
from ..wording import count_of, duration

logger = logging.getLogger(__name__)

_NOTABLE_SECONDS = 2.0  # and each doubling after that


class LagReport:
    """Everything is said again only once it has doubled, so that a log stays short."""

    def __init__(self, endpoint: Endpoint, backlog: Backlog) -> None:
        self._endpoint, self._backlog = endpoint, backlog
        self._next_lag = _NOTABLE_SECONDS
        self._dropped_said = 0
        self._was_full = False

    def on_input(self) -> None:
        backlog, name = self._backlog, self._endpoint.name
        if backlog.dropped_bytes > 2 * self._dropped_said:
            self.say_dropped()
        if backlog.is_full and not self._was_full:
            self._was_full = True
            if self._endpoint.overruns:
                logger.warning(f"{name} is no longer being read in time, and may lose bytes")
        # A download fills the backlog at once and is then held back, which is as it should be.
        is_live = self._endpoint.is_lasting or not self._was_full
        if (lag := backlog.lag_seconds) >= self._next_lag and is_live and not backlog.drops:
            self._next_lag = 2 * lag
            logger.warning(
                f"{name} talks faster than the line carries, and is {duration(lag)} behind; "
                "for live data, --max-lag drops the oldest"
            )
        elif self._next_lag > _NOTABLE_SECONDS and lag < _NOTABLE_SECONDS / 10:
            self._next_lag, self._was_full = _NOTABLE_SECONDS, False
            logger.info(f"the line has caught up with {name}")

    def say_dropped(self) -> None:
        if (count := self._backlog.dropped_bytes) > self._dropped_said:
            self._dropped_said = count
            logger.warning(
                f"dropped {count_of(count, 'byte')} in all from {self._endpoint.name}, "
                "which the line could not carry in time (--max-lag)"
            )
