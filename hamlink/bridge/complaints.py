"""Says why a connection or a link has failed, and where, without filling the log."""

import logging
import time
from collections.abc import Callable

from ..endpoints.base import Endpoint
from ..errors import LinkError
from ..wording import describe
from .routes import Route

logger = logging.getLogger(__name__)

_REPEAT_SECONDS = 60.0  # a failure that recurs by itself within this time is not said again


class Complaints:
    def __init__(self, link: Endpoint, on_failure: Callable[[str, str | None], None]) -> None:
        self._link = link
        self._on_failure = on_failure
        self._last_error: OSError | None = None
        self._recent: dict[str, float] = {}

    def make(self, error: OSError, route: Route | None, may_recur: bool = False) -> None:
        if error is self._last_error:  # a link's failure, which each of its channels shares
            return
        self._last_error, cause = error, describe(error)
        if isinstance(error, LinkError):
            cause = f"link {self._link.name}: {cause}"
        elif route and error.errno:
            cause = f"plain {route}: {cause}"
        elif route and route.name:
            cause = f"{route.name}: {cause}"
        now = time.monotonic()
        self._recent = {old: at for old, at in self._recent.items() if now - at < _REPEAT_SECONDS}
        if cause not in self._recent:
            logger.warning(cause)
        if may_recur:
            self._recent[cause] = now
        self._on_failure(cause, route.name if route and not isinstance(error, LinkError) else None)
