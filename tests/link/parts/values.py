"""Values that the parts pass to one another, with defaults for what a test does not care about."""

from functools import cache

from hamlink import LinkConfig
from hamlink.framing.choice import plain_for
from hamlink.link.reliable.path.estimators import SmoothedRtt
from hamlink.link.reliable.recovery import Delivered, Sent
from hamlink.link.reliable.timers import Timers
from hamlink.link.reliable.trace import Trace

CONTROL_BYTES = 61
TRACE = Trace(1, 0.0)


@cache
def shape_of(packet_bytes):
    return plain_for(packet_bytes, 64, LinkConfig())


def sent(number=1, size=100, at=0.0, **changes):
    """Return packet `number` of a stream that is cut into pieces of `size` bytes."""
    shape = shape_of(size)
    return Sent(
        number=number,
        start=(number - 1) * size,
        stop=number * size,
        has_data=True,
        shape=shape,
        sent_at=at,
        left_at=at,
        body_left_at=at,
        burst_bytes=number * shape.wire_bytes,
        total_bytes=number * shape.wire_bytes,
        carried_at=at,
        has_backlog=True,
        held_seconds=0.0,
        delivered_before=Delivered(0, 0.0, 0.0),
    )._replace(**changes)


def poll(number=1, at=0.0, **changes):
    return sent(number, 3, at, start=0, stop=0, has_data=False, has_backlog=False, **changes)


def timers(min_rtt=0.1, half_duplex=False, yields=False, **settings):
    config = LinkConfig(**{"line_baud": 9600} | settings)
    return Timers(config, CONTROL_BYTES, half_duplex, min_rtt=min_rtt, yields=yields)


def smoothed(*samples):
    rtt = SmoothedRtt()
    for sample in samples:
        rtt.on_sample(sample)
    return rtt
