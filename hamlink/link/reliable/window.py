"""The congestion window: how many wire bytes may be unacknowledged.

In full duplex it is BBR's, a multiple of the bandwidth-delay product. On a cable, or in front of a
deep buffer, it is all the control there is. In half duplex it is the length of a turn. Either way
it grows no faster than bytes arrive, as in slow start (RFC 9002, section 7.3.1), or else a fast
line would be sent a whole transfer in a code that is yet to be tried.
"""

from math import inf
from typing import NamedTuple

from .timers import GRANULARITY_SECONDS

_GAIN = 2  # BBR's cwnd_gain, which lets a higher rate be found
# While the pace keeps the queue short, a wider window is free. It rides out lost acknowledgements,
# and finds a long line's rate sooner. Tuned by tools/equipment.py.
_NO_QUEUE_GAIN = 4

# Derived: a turn of 8 control RTTs spends a ninth of the time turning round, and one of 48 about
# 2%. The other direction must not wait for minutes, however slow the line.
_SHARED_TURN_RTTS, _SHARED_TURN_SECONDS = 8, 20.0
_LONE_TURN_RTTS, _LONE_TURN_SECONDS = 48, 30.0
_LEAST_TURN_RTTS = 2
_SHARED_TURNS = 8  # turns stay short until the peer has sent no data for this many
_TURN_FRAMES = 52  # derived: a short acknowledgement can describe these and a few polls


class Flow(NamedTuple):
    """What the window is made from. Rates are in wire bytes a second."""

    rate: float
    """The pace if that is below the port's rate, or else the delivery rate."""
    control_rtt: float
    frame_bytes: int
    arrived_bytes: int
    initial_bytes: int
    """The window before anything has arrived."""


def congestion_window(
    flow: Flow, ack_spacing: float, peer_frame_seconds: float, has_no_queue: bool, has_spare: bool
) -> float:
    """Return the window of a full-duplex line.

    Acknowledgements come `ack_spacing` apart, and may wait behind one of the peer's frames. A
    spare frame rides out a lost acknowledgement, but may stand in a queue ahead of urgent bytes.
    """
    rate, control_rtt, frame_bytes, arrived_bytes, initial_bytes = flow
    gain = _NO_QUEUE_GAIN if has_no_queue else _GAIN
    seconds = gain * (control_rtt - GRANULARITY_SECONDS / 2) + ack_spacing
    behind_peer = min(rate * peer_frame_seconds, 2 * arrived_bytes)
    frames = 2 * max(frame_bytes, behind_peer) if has_spare else frame_bytes + behind_peer
    window = min(rate * seconds, (gain - 1) * arrived_bytes) + frames
    return max(window, initial_bytes) if arrived_bytes < initial_bytes else window


def turn_window(flow: Flow, guessed_rate: float, alone_seconds: float) -> float:
    """Return the length of a half-duplex turn.

    Turns are longer once this end has had the line to itself, at a known rate, for `alone_seconds`.
    A `guessed_rate` may be the port's and not the radio's, so it earns only the initial window.
    """
    rtt = flow.control_rtt
    seconds = min(_SHARED_TURN_RTTS * rtt, max(_SHARED_TURN_SECONDS, _LEAST_TURN_RTTS * rtt))
    if alone_seconds > _SHARED_TURNS * seconds:
        seconds = max(seconds, min(_LONE_TURN_RTTS * rtt, _LONE_TURN_SECONDS))
    guess = min(guessed_rate * seconds, flow.initial_bytes) if guessed_rate < inf else 0
    most = min(flow.initial_bytes + 2 * flow.arrived_bytes, _TURN_FRAMES * flow.frame_bytes)
    return min(max(flow.rate * seconds, guess), most)
