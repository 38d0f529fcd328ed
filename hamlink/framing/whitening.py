"""The fixed sequence that keeps long runs off the line and hides markers inside payloads."""

from bitarray import bitarray

_PERIOD = 65535


def _generate() -> bytes:
    """The low bytes of a 16-bit xorshift: three shifts a byte on a microcontroller."""
    sequence = bytearray()
    state = 0xACE1
    for _ in range(_PERIOD):
        state ^= state << 7 & 0xFFFF
        state ^= state >> 9
        state ^= state << 8 & 0xFFFF
        sequence.append(state & 0xFF)
    return bytes(sequence)


_SEQUENCE = bitarray(_generate() * 2)  # two periods are longer than any body


def whitened(data: bytes | bytearray, phase: int) -> bitarray:
    """`data` XOR the sequence from its byte number `phase` on. Doing it twice undoes it."""
    bits = _SEQUENCE[8 * phase : 8 * (phase + len(data))]
    bits ^= bitarray(buffer=data)
    return bits
