"""Goodput and frame loss over a range of lines, measured and by formula."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from random import Random

from ..config import LinkConfig
from ..errors import ConfigError
from ..framing.choice import FixedChoice, plain_for
from ..framing.decoder import FrameDecoder
from ..framing.encoder import encode_frame
from ..framing.shape import CRC_BYTES, Shape
from ..link.packets import FEC_HEADER_BYTES
from ..link.reliable.channel.damage import Damage
from ..link.reliable.packets import DATA_HEADER_BYTES
from ..link.reliable.planner import Formats, best_packet_bytes, best_shape
from .channel import Channel, Injector
from .faults import BitFlips, Bursts
from .measure import simulate_transfer
from .rivals import (
    LOSS_FRAMES,
    Figures,
    Noise,
    burst_hit,
    crc_and_resend,
    reed_solomon,
    shannon_limit,
)
from .uart import UartNoise

_HOPELESS_LOSS = 0.8  # beyond this, a whole transfer would take minutes to simulate


@dataclass(frozen=True)
class Point:
    scheme: str
    bit_error_rate: float | None
    burst_bits: int | None
    goodput: float
    goodput_formula: float | None
    frame_loss: float
    frame_loss_formula: float | None
    uart_noise_rate: float | None = None


def sweep(
    noises: Sequence[Noise], fixed: Sequence[LinkConfig], adaptive: LinkConfig, size: int, seed: int
) -> Iterator[Point]:
    for noise in noises:
        channel = Channel(noise, seed=seed)
        rate = noise.rate if isinstance(noise, BitFlips) else None
        bits = noise.bits if isinstance(noise, Bursts) else None
        point = partial(Point, uart_noise_rate=noise.rate if isinstance(noise, UartNoise) else None)
        for config in fixed:
            shape = _shape(config)
            name = f"{shape.code_name} depth {8 * shape.row_bytes}"
            yield point(name, rate, bits, *_fixed(noise, channel, config, size))
        yield point("adaptive", rate, bits, *_adaptive(noise, channel, adaptive, size))
        yield point("CRC and resend", rate, bits, *crc_and_resend(noise, channel, adaptive, size))
        if rate is not None:
            with suppress(ConfigError):  # the rate may be beyond `expected_ber`
                one_way = replace(adaptive, expected_ber=rate)
                yield Point("one-way", rate, bits, *_one_way(channel, one_way, size))
            yield Point("Reed-Solomon", rate, bits, *reed_solomon(rate, channel, adaptive, size))
            yield Point("Shannon limit", rate, bits, *shannon_limit(rate))


def measure_frame_loss(channel: Channel, config: LinkConfig, frames: int) -> float:
    """The share of full frames, sent back to back, that the decoder cannot deliver."""
    return lost_share(channel, _shape(config), config, frames)


def lost_share(channel: Channel, shape: Shape, config: LinkConfig, frames: int) -> float:
    injector, decoder, rng = Injector(channel), FrameDecoder(config), Random(channel.seed)
    for _ in range(frames):
        decoder.feed(
            injector.apply(encode_frame(rng.randbytes(shape.data_bytes - CRC_BYTES), shape))
        )
    return 1 - decoder.stats.frames_received / frames


def predict_frame_loss(noise: BitFlips | Bursts, config: LinkConfig) -> float:
    """Binomial for bit errors, which leaves repair out. For bursts, the odds of a deep hit."""
    shape = _shape(config)
    if isinstance(noise, BitFlips):
        return 1 - shape.survival(noise.rate)
    reach = 8 * shape.row_bytes * (2 if config.repair and config.extended else 1)
    return burst_hit(noise, 8 * shape.body_bytes, reach)


def _shape(config: LinkConfig) -> Shape:
    return plain_for(config.max_payload + DATA_HEADER_BYTES, config.data_bits, config)


def _fixed(noise: Noise, channel: Channel, config: LinkConfig, size: int) -> Figures:
    efficiency = config.max_payload / _shape(config).wire_bytes
    lost = measure_frame_loss(channel, config, LOSS_FRAMES)
    goodput = (1 - lost) * efficiency
    if lost < _HOPELESS_LOSS:
        goodput = simulate_transfer(channel, replace(config, adaptive=False), size).goodput
    if isinstance(noise, UartNoise):
        return goodput, None, lost, None
    loss = predict_frame_loss(noise, config)
    return goodput, (1 - loss) * efficiency, lost, loss


def _adaptive(noise: Noise, channel: Channel, config: LinkConfig, size: int) -> Figures:
    transfer = simulate_transfer(channel, config, size)
    loss = 1 - transfer.receiver.frames_received / transfer.sender.frames_sent
    if not isinstance(noise, BitFlips):
        return transfer.goodput, None, loss, None
    damage, formats = Damage(noise.rate), Formats.agreed(config, layered=True, short=True)
    packet_bytes = best_packet_bytes(damage, config.max_payload, formats)
    shape, worth = best_shape(damage, packet_bytes, 1, formats)
    goodput = worth * (packet_bytes - formats.header_bytes)
    return transfer.goodput, goodput, loss, 1 - shape.survival(noise.rate)


def _one_way(channel: Channel, config: LinkConfig, size: int) -> Figures:
    """Full frames in the code that `expected_ber` picks, with no resends."""
    choice = FixedChoice(config)
    payload = min(config.max_payload, choice.max_payload - FEC_HEADER_BYTES)
    shape, rate = choice.shape(payload + FEC_HEADER_BYTES), config.expected_ber or 0
    lost = lost_share(channel, shape, config, -(-size // payload))
    efficiency, loss = payload / shape.wire_bytes, 1 - shape.survival(rate)
    return (1 - lost) * efficiency, (1 - loss) * efficiency, lost, loss
