"""One end of a link as a state machine. It does no I/O and reads no clock: time is an argument."""

from random import Random

from ..config import LinkConfig
from .base import Link
from .oneway.link import OneWayLink
from .packets import Service
from .reliable.link import ReliableLink

__all__ = ["Link", "new_link"]


def new_link(config: LinkConfig, rng: Random, now: float, services: Service = Service.NONE) -> Link:
    """`rng` draws the session id and jitters timers; a simulation seeds it."""
    return ReliableLink(config, rng, now, services) if config.reliable else OneWayLink(config, rng)
