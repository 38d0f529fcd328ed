"""A data packet as one term of a sum: its length, a check, and its data, lowest byte first.

The check is no CRC, since a CRC is itself a sum. It would pass a packet that was rebuilt from two
streams under the same id.
"""

from hashlib import sha256

_LENGTH_BYTES, _CHECK_BYTES = 2, 4
SYMBOL_HEADER_BYTES = _LENGTH_BYTES + _CHECK_BYTES


def to_symbol(number: int, data: bytes) -> int:
    check = sha256((number & 0xFFFFFFFF).to_bytes(4) + data).digest()[:_CHECK_BYTES]
    return int.from_bytes(len(data).to_bytes(_LENGTH_BYTES) + check + data, "little")


def from_symbol(number: int, symbol: int) -> bytes | None:
    """The packet's data, or None if this is not its symbol."""
    packed = symbol_bytes(symbol).ljust(SYMBOL_HEADER_BYTES, b"\0")
    length = int.from_bytes(packed[:_LENGTH_BYTES])
    data = packed[SYMBOL_HEADER_BYTES:].ljust(length, b"\0")
    return data if len(data) == length and to_symbol(number, data) == symbol else None


def symbol_bytes(symbol: int) -> bytes:
    return symbol.to_bytes(-(-symbol.bit_length() // 8), "little")
