"""The codes and frame sizes that a reliable link can send data with, and the best for a line."""

from functools import lru_cache
from math import exp
from operator import itemgetter
from typing import NamedTuple

from ...config import LinkConfig
from ...framing.choice import expected_errors, layers_for, plain_for
from ...framing.shape import CRC_BYTES, Shape
from .noise import from_level
from .packets import DATA_HEADER_BYTES

LAYERED_LOSS = 0.01
"""Deeper layers would cost more than the resends that they save."""

_DATA_BITS = (4, 7, 11, 18, 26, 40, 57, 80, 120, 170, 247)  # the perfect codes, and some between
_MOST_ERRORS = 500  # in a frame. Longer ones gain little, and take long to send and to decode
_LEAST_LAYERED_BYTES = 16
_SHORT_PACKET_DATA_BITS = 26


class Plan(NamedTuple):
    payload_bytes: int
    data_bits: int
    layers_level: int = 0
    """The noise that layers are made for, or 0 for none."""

    def shape(self, packet_bytes: int, config: LinkConfig) -> Shape:
        if self.layers_level:
            return _cheaper_shape(self, packet_bytes, config)
        return plain_for(packet_bytes, self.data_bits, config)


@lru_cache(256)
def _cheaper_shape(plan: Plan, packet_bytes: int, config: LinkConfig) -> Shape:
    """A packet much shorter than planned may do better without layers and their long markers."""
    rate = from_level(plan.layers_level)
    plain = plain_for(packet_bytes, plan.data_bits, config)
    layered = layers_for(packet_bytes, rate, LAYERED_LOSS, config.burst_bits) or plain
    return max(plain, layered, key=lambda shape: shape.survival(rate) / shape.wire_bytes)


Choice = tuple[float, Plan]
"""The expected goodput, and the plan."""
_Candidate = tuple[Plan, int, float]  # with its full frame's wire bytes and chance of survival


@lru_cache(1024)
def best_plain_plan(
    noise_level: int, hit_level: int, max_payload: int, config: LinkConfig
) -> Choice:
    """`hit_level` is for the chance per wire byte that a frame is lost, whatever its code."""
    return _best(_plain_candidates(noise_level, max_payload, config), hit_level)


@lru_cache(1024)
def best_layered_plan(
    noise_level: int, hit_level: int, max_payload: int, config: LinkConfig
) -> Choice:
    return _best(_layered_candidates(noise_level, max_payload, config), hit_level)


def _best(candidates: list[_Candidate], hit_level: int) -> Choice:
    hit_rate = from_level(hit_level)
    choices = (
        (survival * exp(-hit_rate * wire_bytes) * plan.payload_bytes / wire_bytes, plan)
        for plan, wire_bytes, survival in candidates
    )
    return max(choices, key=itemgetter(0), default=(-1, Plan(0, 0)))


@lru_cache(64)
def _plain_candidates(level: int, max_payload: int, config: LinkConfig) -> list[_Candidate]:
    plans, rate = _plain_plans(max_payload, config), from_level(level)
    return [(plan, shape.wire_bytes, shape.survival(rate)) for plan, shape in plans]


@lru_cache(8)
def _plain_plans(max_payload: int, config: LinkConfig) -> list[tuple[Plan, Shape]]:
    """For each code, frames of full rows from the least depth up, then the largest frame."""
    overhead = DATA_HEADER_BYTES + CRC_BYTES
    plans = []
    for data_bits in _DATA_BITS:
        row_bytes = max(1, -(-config.burst_bits // 8))
        while (size := data_bits * row_bytes - overhead) < max_payload:
            if size > 0:
                plans.append(Plan(size, data_bits))
            row_bytes += 1 + row_bytes // 3
        plans.append(Plan(max_payload, data_bits))
    return [(plan, plan.shape(plan.payload_bytes + DATA_HEADER_BYTES, config)) for plan in plans]


@lru_cache(64)
def _layered_candidates(level: int, size: int, config: LinkConfig) -> list[_Candidate]:
    candidates, rate = [], from_level(level)
    while True:
        shape = layers_for(size + DATA_HEADER_BYTES, rate, LAYERED_LOSS, config.burst_bits)
        if shape and expected_errors(shape, rate) <= _MOST_ERRORS:
            plan = Plan(size, _SHORT_PACKET_DATA_BITS, level)
            candidates.append((plan, shape.wire_bytes, shape.survival(rate)))
        if (size := size * 3 // 4) < _LEAST_LAYERED_BYTES:
            return candidates
