"""Picks the code and frame size with the best expected goodput.

The receiver reports the bit error rate it sees, and how many frames came garbled. The sender
knows which were lost. From these it keeps two figures:

- The bit error rate to plan for: the reported one, times a factor that moves until garbled
  frames are as common as the binomial formula predicts. The factor is what finds the way when no
  frame arrives to be measured, or when errors come in bursts and the formula does not fit.
- The chance per wire byte that a frame vanishes instead, to a full buffer or a dropped packet.
  No code helps against that, but shorter frames do.
"""

from collections.abc import Iterator
from functools import lru_cache
from math import exp, inf, log, log1p, log2
from typing import NamedTuple

from ...coding.rows import RowCode
from ...config import LinkConfig
from ...framing.odds import body_survival
from ...framing.plain import CRC_BYTES, frame_bytes
from .packets import DATA_HEADER_BYTES
from .recovery import Fate, Sent

_DATA_BITS = (4, 7, 11, 18, 26, 40, 57, 80, 120, 170, 247)  # the perfect codes, and some between
_STEPS_PER_OCTAVE = 8  # of the logarithmic scale on which rates are reported and compared
_QUIET, _HOPELESS = 2e-5, 5e-2  # beyond these bit error rates the choice no longer changes
_FACTOR_STEP = 0.2  # in nepers, for a frame whose fate is a complete surprise
_UNLIKELY, _HURRY = 1e-4, 5  # a run this unlikely is a new line, and steps grow this much
_SLOW_FRAME_SECONDS = 5.0  # in such a run, a loss that took longer to learn of counts for more
_FACTOR_RANGE = log(1 / 16), log(_HOPELESS / _QUIET)
_FRAME_MEMORY = 48
_FRAMES_PER_REPORT = 12
_ERROR_MEMORY = 64  # errors, which fix the rate to about an eighth
_BIT_MEMORY = 400_000
_MEMORY_SECONDS = 30.0  # on a slow line the counts above would take many minutes to turn over


def to_level(rate: float) -> int:
    """A rate as one byte, where rate = 2 ** (-level / 8). Level 0 means unknown."""
    return min(255, max(1, round(-_STEPS_PER_OCTAVE * log2(rate)))) if rate else 255


def from_level(level: int) -> float:
    return float(2 ** (-level / _STEPS_PER_OCTAVE))


_QUIET_LEVEL = to_level(_QUIET)


class NoiseMeter:
    """The receiver's part: the recent bit error rate."""

    def __init__(self) -> None:
        self._errors = self._bits = 0.0
        self._total_errors = self._total_bits = 0
        self._aged_at = -inf

    def level(self, total_errors: int, total_bits: int, now: float) -> int:
        if self._errors > 0.5:  # a clean record need not fade: the first errors outweigh it
            keep = exp((self._aged_at - now) / _MEMORY_SECONDS)
            self._errors, self._bits = keep * self._errors, keep * self._bits
        self._aged_at = now
        self._errors += total_errors - self._total_errors
        self._bits += total_bits - self._total_bits
        self._total_errors, self._total_bits = total_errors, total_bits
        excess = max(1, self._errors / _ERROR_MEMORY, self._bits / _BIT_MEMORY)
        self._errors /= excess
        self._bits /= excess
        # Half an error is added because a few clean bits do not prove a clean line.
        return to_level((self._errors + 0.5) / self._bits) if self._bits else 0


class Plan(NamedTuple):
    data_bits: int
    payload_bytes: int


class Planner:
    """The sender's part."""

    def __init__(self, config: LinkConfig, max_payload: int) -> None:
        self.plan = Plan(config.data_bits, max_payload)
        self._config = config
        self._max_payload = max_payload
        self._reported = _QUIET
        self._log_factor = 0.0
        self._run_odds = 1.0  # of the present run of like fates, if our figures were right
        self._run_arrived = True
        self._level_now = 0
        self._news: list[tuple[Sent, Fate]] = []
        self._frames = self._vanished = self._exposed_bytes = 0.0
        self._aged_at = -inf

    def on_report(self, noise: int, outcomes: list[tuple[Sent, Fate]], now: float) -> None:
        """Learn from an acknowledgement, and the data frames that it settled."""
        config = self._config
        if not config.adaptive:
            return
        # On a quiet line nothing changes, so good news is saved up and weighed in one go.
        self._news += outcomes
        quiet = min(self._level_now, noise) >= _QUIET_LEVEL
        good = all(fate is Fate.ARRIVED for _, fate in outcomes)
        if quiet and good and len(self._news) < _FRAMES_PER_REPORT:
            return
        outcomes, self._news = self._news, []
        if noise:
            before, self._reported = self._reported, max(_QUIET, from_level(noise))
            if self._log_factor > 0 and self._reported > before:  # the factor had stood in for this
                self._log_factor = max(0, self._log_factor - log(self._reported / before))
        # A long report is averaged, or its last few frames would decide for all the next.
        weight = min(1, _FRAMES_PER_REPORT / len(outcomes))
        self._fade(exp((self._aged_at - now) / _MEMORY_SECONDS))
        self._aged_at = now
        for sent, fate in outcomes:
            self._count_vanished(sent, fate, weight)
            if fate is not Fate.VANISHED:
                seconds = (now - sent.made_at) / len(outcomes)
                self._move_factor(sent.code, fate is Fate.ARRIVED, weight, seconds)
        self._level_now = self._level()
        levels = self._level_now, to_level(self._vanish_rate())
        self.plan = _best_plan(*levels, self._max_payload, config.burst_bits, config.extended)

    def _count_vanished(self, sent: Sent, fate: Fate, weight: float) -> None:
        self._fade(1 - weight / _FRAME_MEMORY)
        self._frames += weight
        self._vanished += weight * (fate is Fate.VANISHED)
        self._exposed_bytes += weight * sent.wire_bytes

    def _move_factor(self, code: RowCode, arrived: bool, weight: float, seconds: float) -> None:
        survival = _survival(code, self._level())
        if arrived != self._run_arrived:
            self._run_odds, self._run_arrived = 1.0, arrived
        self._run_odds *= survival if arrived else 1 - survival
        surprise = survival - arrived
        if self._run_odds < _UNLIKELY:
            # Losses show only that the code is too weak, not by how much. So go too far: frames
            # then arrive, and the receiver can measure them.
            surprise = _HURRY * (surprise if arrived else max(1, seconds / _SLOW_FRAME_SECONDS))
        low, high = _FACTOR_RANGE
        self._log_factor = min(high, max(low, self._log_factor + weight * _FACTOR_STEP * surprise))

    def _fade(self, keep: float) -> None:
        self._frames *= keep
        self._vanished *= keep
        self._exposed_bytes *= keep

    def _vanish_rate(self) -> float:
        """Per wire byte. When nearly all frames vanish, each would have done so several times."""
        hits_per_frame = -log1p(-self._vanished / (self._frames + 0.5))
        return hits_per_frame * self._frames / self._exposed_bytes

    def _level(self) -> int:
        return to_level(min(_HOPELESS, self._reported * exp(self._log_factor)))


@lru_cache(256)
def _survival(code: RowCode, level: int) -> float:
    return body_survival(code, from_level(level))


@lru_cache(1024)
def _best_plan(
    noise_level: int, vanish_level: int, max_payload: int, burst_bits: int, extended: bool
) -> Plan:
    bit_error_rate, vanish_rate = from_level(noise_level), from_level(vanish_level)

    def goodput(candidate: tuple[Plan, RowCode]) -> float:
        plan, code = candidate
        wire_bytes = frame_bytes(code)
        arrival = body_survival(code, bit_error_rate) * exp(-vanish_rate * wire_bytes)
        return arrival * plan.payload_bytes / wire_bytes

    return max(candidates(max_payload, burst_bits, extended), key=goodput)[0]


def candidates(max_payload: int, burst_bits: int, extended: bool) -> Iterator[tuple[Plan, RowCode]]:
    """For each code, frames of full rows from the least depth up, then the largest frame."""
    overhead = DATA_HEADER_BYTES + CRC_BYTES
    least = -(-burst_bits // 8)
    for data_bits in _DATA_BITS:
        row_bytes = least
        while (size := data_bits * row_bytes) < max_payload + overhead:
            if size > overhead:
                yield Plan(data_bits, size - overhead), RowCode(size, row_bytes, False, extended)
            row_bytes += 1 + row_bytes // 3
        size = max_payload + overhead
        row_bytes = max(least, -(-size // data_bits))
        yield Plan(data_bits, max_payload), RowCode(size, row_bytes, False, extended)
