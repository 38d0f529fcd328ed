"""A DEBUG log of what a reliable link decides, and why. Its logger is `hamlink.link`."""

import logging

_logger = logging.getLogger("hamlink.link")


class Trace:
    """Begins each line with the link's time and id, so that two ends can be told apart."""

    def __init__(self, link_id: int, began_at: float) -> None:
        self._id = link_id
        self._began_at = began_at

    @property
    def enabled(self) -> bool:
        """Ask this before doing work that only the trace needs."""
        return _logger.isEnabledFor(logging.DEBUG)

    def __call__(self, now: float, message: str, *values: object) -> None:
        if _logger.isEnabledFor(logging.DEBUG):
            _logger.debug("%.3f %08x " + message, now - self._began_at, self._id, *values)
