"""Goodput and frame loss over a range of lines, measured and by formula."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from random import Random

from ..config import LinkConfig
from ..framing.choice import plain_for
from ..framing.decoder import FrameDecoder
from ..framing.encoder import encode_frame
from ..framing.shape import Shape
from ..link.reliable.noise import to_level
from ..link.reliable.packets import DATA_HEADER_BYTES
from ..link.reliable.plans import best_plan
from .channel import Channel, Injector
from .faults import BitFlips, Bursts
from .measure import simulate_transfer

Noise = BitFlips | Bursts

_BASELINE_OVERHEAD = 8  # bytes a frame, for a flag, a number, a length and a CRC
_LOSS_FRAMES = 400


@dataclass(frozen=True)
class Point:
    scheme: str
    bit_error_rate: float | None
    burst_bits: int | None
    goodput: float
    goodput_formula: float | None
    frame_loss: float
    frame_loss_formula: float | None


def sweep(
    noises: Sequence[Noise], fixed: Sequence[LinkConfig], adaptive: LinkConfig, size: int, seed: int
) -> Iterator[Point]:
    for noise in noises:
        channel = Channel(noise, seed=seed)
        rate, bits = (noise.rate, None) if isinstance(noise, BitFlips) else (None, noise.bits)
        for config in fixed:
            shape = _shape(config)
            name = f"{shape.code_name} depth {8 * shape.rows.row_bytes}"
            yield Point(name, rate, bits, *_fixed(noise, channel, config, size))
        yield Point("adaptive", rate, bits, *_adaptive(noise, channel, adaptive, size))
        yield Point("CRC and resend", rate, bits, *_baseline(noise, channel, adaptive, size))


def measure_frame_loss(channel: Channel, config: LinkConfig, frames: int) -> float:
    """The share of full frames, sent back to back, that the decoder cannot deliver."""
    size = config.max_payload + DATA_HEADER_BYTES
    shape = _shape(config)
    injector, decoder, rng = Injector(channel), FrameDecoder(config), Random(channel.seed)
    for _ in range(frames):
        decoder.feed(injector.apply(encode_frame(rng.randbytes(size), shape)))
    return 1 - decoder.stats.frames_received / frames


def predict_frame_loss(noise: Noise, config: LinkConfig) -> float:
    """Binomial for bit errors, which leaves repair out. For bursts, the odds of a deep hit."""
    shape = _shape(config)
    if isinstance(noise, BitFlips):
        return 1 - shape.survival(noise.rate)
    reach = 8 * shape.rows.row_bytes * (2 if config.repair and config.extended else 1)
    return _burst_hit(noise, 8 * shape.rows.block_bytes, reach)


def _shape(config: LinkConfig) -> Shape:
    return plain_for(config.max_payload + DATA_HEADER_BYTES, config.data_bits, config)


def _burst_hit(noise: Bursts, target_bits: int, reach: int) -> float:
    """The chance that a burst overlaps the target by more than `reach` bits."""
    if noise.bits <= reach:
        return 0.0
    return min(1.0, (target_bits + noise.bits - 2 * reach - 1) / (8 * noise.every_bytes))


def _fixed(
    noise: Noise, channel: Channel, config: LinkConfig, size: int
) -> tuple[float, float, float, float]:
    goodput = simulate_transfer(channel, replace(config, adaptive=False), size).goodput
    loss = predict_frame_loss(noise, config)
    predicted = (1 - loss) * config.max_payload / _shape(config).wire_bytes
    return goodput, predicted, measure_frame_loss(channel, config, _LOSS_FRAMES), loss


def _adaptive(
    noise: Noise, channel: Channel, config: LinkConfig, size: int
) -> tuple[float, float | None, float, float | None]:
    transfer = simulate_transfer(channel, config, size)
    loss = 1 - transfer.receiver.frames_received / transfer.sender.frames_sent
    if isinstance(noise, Bursts):
        return transfer.goodput, None, loss, None
    plan = best_plan(to_level(noise.rate), to_level(0), config.max_payload, True, config)
    shape = plan.shape(plan.payload_bytes + DATA_HEADER_BYTES, config)
    survival = shape.survival(noise.rate)
    return transfer.goodput, survival * plan.payload_bytes / shape.wire_bytes, loss, 1 - survival


def _baseline(
    noise: Noise, channel: Channel, config: LinkConfig, size: int
) -> tuple[float, float, float, float]:
    """No code, at its best: the ideal frame size, a perfect CRC, and free acknowledgements."""

    def loss(payload: int) -> float:
        bits = 8 * (payload + _BASELINE_OVERHEAD)
        if isinstance(noise, BitFlips):
            return 1 - (1 - noise.rate) ** bits
        return _burst_hit(noise, bits, 0)

    def goodput(payload: int, loss: float) -> float:
        return (1 - loss) * payload / (payload + _BASELINE_OVERHEAD)

    payload = max(range(1, config.max_payload + 1), key=lambda n: goodput(n, loss(n)))
    frame, injector = bytes(payload + _BASELINE_OVERHEAD), Injector(channel)
    frames = max(_LOSS_FRAMES, size // payload)
    lost = sum(injector.apply(frame) != frame for _ in range(frames)) / frames
    return goodput(payload, lost), goodput(payload, loss(payload)), lost, loss(payload)
