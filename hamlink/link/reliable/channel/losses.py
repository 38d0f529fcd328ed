"""Explains each loss once. The cause decides who reacts to it.

    cause         evidence                                          what changes
    noise         the frame's bytes arrived, or all but a few       the code and the frame size
    packet loss   a modem's packets are missing, here and there     the frame size
    fade          everything is missing for a while, polls too      the frame size, if fades recur
    overflow      bytes are missing where the line was overrun      the pace

A peer's report says how many wire bytes it has received, and so how many are missing. With a peer
that sends no reports, the cause is judged from the pattern of the losses alone.
"""

from enum import StrEnum
from math import inf
from typing import NamedTuple

# Derived: UART noise at a bit error rate of 2e-2 loses one byte in 25, and this is twice that.
_MOST_SLIPPED_SHARE = 1 / 12
# Tuned by tools/adaptation.py: wider rows can repair a shorter gap for less than a resend costs.
_LEAST_ERASURE_BYTES = 24
# Tuned by tools/equipment.py and `tools/lines.py buffers`:
_FADE_SHARE, _FADE_FRAMES = 0.9, 3  # a fade takes this share of the bytes of so many frames,
_FADE_POLLS = 2  # or else so many polls, which follow a pause and so find any buffer empty
_OVERRUN = 0.75  # a line whose rate seems to be below this share of the pace is really slower
_KEEPS_UP = 0.97  # and one whose rate seems to be above this share keeps up with it
_STARVED_ROUNDS = 3  # after so many with no arrival, a lower pace is worth a try


class Cause(StrEnum):
    NOISE = "noise"
    PACKET_LOSS = "packet loss"
    FADE = "fade"
    OVERFLOW = "overflow"


class Loss(NamedTuple):
    """What one acknowledgement shows of the data frames that were erased."""

    frames: int
    wire_bytes: int
    missing_bytes: int | None
    """How many of those bytes never arrived; None if the peer sends no reports."""
    last_sent_at: float = 0.0
    longest_run: int = 1
    """The most frames in a row, including those of earlier acknowledgements."""
    is_surprising: bool = False
    """So many in a row would be rare, at the share of frames that are usually lost."""
    polls: int = 0
    """How many polls were erased too."""
    starved_rounds: int = 0
    """How many acknowledgements in a row have told of losses and of no arrival."""
    long_frames_arrive: bool = True
    """Some earlier frame has arrived that was too long for the smallest buffer."""


class Load(NamedTuple):
    """How hard the line was being driven."""

    pace: float
    line_rate: float
    """The rate that the line seems to have; 0 if nothing suggests one."""
    rate_is_reported: bool
    """The peer has measured that rate. Otherwise it is a guess from the other direction."""
    is_steered: bool = False
    """The pace has been found by the delay, which is finer evidence than that rate."""
    has_queue: bool = False
    untried_share: float = 0.0
    """The share of the pace that is above any pace known to be safe."""
    packet_bytes: int = 0
    """The size of the modem's packets, or else of a typical gap; or 0."""
    cut_at: float = -inf
    """Frames that were sent before this are already known to have gone too fast."""


def explain(loss: Loss, load: Load) -> Cause:
    """Return why frames were erased. A frame that was merely corrupted is always noise."""
    missing = loss.missing_bytes
    is_gap = missing is None or missing > _MOST_SLIPPED_SHARE * loss.wire_bytes
    if loss.last_sent_at <= load.cut_at or (is_gap and _outruns_line(loss, load)):
        return Cause.OVERFLOW
    is_silence = missing is not None and missing > _FADE_SHARE * loss.wire_bytes
    if loss.polls >= _FADE_POLLS or (is_silence and loss.longest_run >= _FADE_FRAMES):
        return Cause.FADE
    # A small buffer overflows before its queue can be measured, but it drops only the excess.
    is_excess = (missing or 0) < (load.untried_share + _MOST_SLIPPED_SHARE) * loss.wire_bytes
    if loss.is_surprising and (load.has_queue or (load.untried_share and is_excess)):
        return Cause.OVERFLOW
    gap_bytes = min((missing or 0) / loss.frames, load.packet_bytes or inf)
    return Cause.PACKET_LOSS if gap_bytes >= _LEAST_ERASURE_BYTES else Cause.NOISE


def _outruns_line(loss: Loss, load: Load) -> bool:
    """Return whether the pace is far too high. The weaker the sign, the more losses it takes."""
    is_slower = 0 < load.line_rate < _OVERRUN * load.pace
    if not (loss.long_frames_arrive or load.is_steered) and (is_slower or not load.line_rate):
        return True
    if is_slower and load.rate_is_reported:
        return loss.is_surprising or loss.starved_rounds > (1 if load.is_steered else 0)
    if loss.polls >= _FADE_POLLS:
        return False
    if is_slower and loss.longest_run > 1 and loss.missing_bytes is None:
        return True
    # Shorter frames have not helped, so try a lower pace, unless the line seems to keep up.
    is_starved = loss.starved_rounds > 0 and not loss.starved_rounds % _STARVED_ROUNDS
    return is_starved and load.line_rate < _KEEPS_UP * load.pace
