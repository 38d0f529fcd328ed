"""What a sweep sets hamlink beside. Each is at its best, and has its acknowledgements free."""

from math import log2
from random import Random

from ..config import BITS_PER_LINE_BYTE, LinkConfig
from ..framing.odds import at_most
from .channel import Channel, Injector
from .faults import BitFlips, Bursts
from .uart import UartNoise

Noise = BitFlips | Bursts | UartNoise
Figures = tuple[float, float | None, float, float | None]
"""Goodput, then frame loss: each as measured and by formula."""

LOSS_FRAMES = 400

_CRC_OVERHEAD = 8  # bytes a frame, for a flag, a number, a length and a CRC
_HEADER_BYTES, _MARKER_BYTES = 11, 18  # as in a plain frame on a reliable link
_RS_BLOCK_BYTES = 255


def burst_hit(noise: Bursts, target_bits: int, reach: int) -> float:
    """The chance that a burst overlaps the target by more than `reach` bits."""
    if noise.bits <= reach:
        return 0.0
    return min(1.0, (target_bits + noise.bits - 2 * reach - 1) / (8 * noise.every_bytes))


def crc_and_resend(noise: Noise, channel: Channel, config: LinkConfig, size: int) -> Figures:
    """No code, with the ideal frame size and a perfect CRC. A UART starts each frame in step."""

    def loss(payload: int) -> float:
        bits = 8 * (payload + _CRC_OVERHEAD)
        if isinstance(noise, BitFlips):
            return 1 - (1 - noise.rate) ** bits
        if isinstance(noise, UartNoise):  # every line bit matters but the last stop bit
            return 1 - (1 - noise.rate) ** (BITS_PER_LINE_BYTE * (payload + _CRC_OVERHEAD) - 1)
        return burst_hit(noise, bits, 0)

    def goodput(payload: int, loss: float) -> float:
        return (1 - loss) * payload / (payload + _CRC_OVERHEAD)

    payload = max(range(1, config.max_payload + 1), key=lambda n: goodput(n, loss(n)))
    frame, injector = Random(channel.seed).randbytes(payload + _CRC_OVERHEAD), Injector(channel)
    frames = max(LOSS_FRAMES, size // payload)
    lost = sum(injector.apply(frame) + injector.idle() != frame for _ in range(frames)) / frames
    return goodput(payload, lost), goodput(payload, loss(payload)), lost, loss(payload)


def best_reed_solomon(bit_error_rate: float, max_payload: int) -> tuple[int, list[int], float]:
    """The best RS(255,k) frame: its parity bytes a block, its blocks' lengths, and its survival.

    A block is corrected if no more than half as many bytes are wrong as it has parity bytes.
    """
    byte_error_rate, data_bytes = 1 - (1 - bit_error_rate) ** 8, max_payload + _HEADER_BYTES
    frames = []
    for parity in range(0, _RS_BLOCK_BYTES, 2):
        k = _RS_BLOCK_BYTES - parity
        whole, rest = divmod(data_bytes, k)
        survival = at_most(parity // 2, _RS_BLOCK_BYTES, byte_error_rate)
        frames += [(parity, [_RS_BLOCK_BYTES] * n, survival**n) for n in range(1, whole + 1)]
        if rest:
            last = at_most(parity // 2, rest + parity, byte_error_rate)
            frames.append(
                (parity, [_RS_BLOCK_BYTES] * whole + [rest + parity], survival**whole * last)
            )
    return max(frames, key=lambda frame: frame[2] * reed_solomon_rate(*frame[:2]))


def reed_solomon_rate(parity: int, blocks: list[int]) -> float:
    return (sum(blocks) - parity * len(blocks) - _HEADER_BYTES) / (sum(blocks) + _MARKER_BYTES)


def reed_solomon(rate: float, channel: Channel, config: LinkConfig, size: int) -> Figures:
    """It pays for hamlink's plain markers and header, but never loses a marker."""
    parity, blocks, survival = best_reed_solomon(rate, config.max_payload)
    injector, frames = Injector(channel), max(1, size // config.max_payload)

    def fails(length: int) -> bool:
        return length - injector.apply(bytes(length)).count(0) > parity // 2

    lost = sum(any(map(fails, blocks)) for _ in range(frames)) / frames
    efficiency = max(0, reed_solomon_rate(parity, blocks))
    return (1 - lost) * efficiency, survival * efficiency, lost, 1 - survival


def shannon_limit(rate: float) -> Figures:
    """The most that any code can carry, with frames of any length."""
    capacity = 1 + sum(p * log2(p) for p in (rate, 1 - rate) if p)
    return capacity, capacity, 0.0, 0.0
