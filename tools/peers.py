"""hamlink's frame coder and its peers, behind one interface. None of them is a dependency."""

import ctypes
import ctypes.util
import zlib
from collections.abc import Callable
from functools import partial
from typing import Protocol

import hamlink


class Codec(Protocol):
    """Codes payloads of one size, with a CRC-32. `decode` gives None for a bad frame."""

    def encode(self, payload: bytes) -> bytes: ...

    def decode(self, wire: bytes) -> bytes | None: ...


class Hamlink:
    def __init__(self, size: int, expected_ber: float | None = None) -> None:
        config = hamlink.LinkConfig(max_payload=size, expected_ber=expected_ber)
        self._encoder = hamlink.FrameEncoder(config)
        self._decoder = hamlink.FrameDecoder()

    def encode(self, payload: bytes) -> bytes:
        return self._encoder.encode(payload)

    def decode(self, wire: bytes) -> bytes | None:
        frames = self._decoder.feed(wire)
        return frames[0].payload if frames else None


def _library(name: str) -> ctypes.CDLL:
    if not (path := ctypes.util.find_library(name)):
        raise ImportError(f"lib{name} is not installed")
    return ctypes.CDLL(path)


def _with_crc(payload: bytes) -> bytes:
    return payload + zlib.crc32(payload).to_bytes(4)


def _checked(data: bytes) -> bytes | None:
    return data[:-4] if _with_crc(data[:-4]) == data else None


class Liquid:
    """liquid-dsp's packetizer: CRC-32, SECDED(72,64) and its own interleaver."""

    def __init__(self, size: int) -> None:
        self._lib = lib = _library("liquid")
        lib.packetizer_create.restype = ctypes.c_void_p
        crc = lib.liquid_getopt_str2crc(b"crc32")
        codes = lib.liquid_getopt_str2fec(b"secded7264"), lib.liquid_getopt_str2fec(b"none")
        self._packetizer = ctypes.c_void_p(lib.packetizer_create(size, crc, *codes))
        self._wire = ctypes.create_string_buffer(lib.packetizer_get_enc_msg_len(self._packetizer))
        self._payload = ctypes.create_string_buffer(size)

    def encode(self, payload: bytes) -> bytes:
        self._lib.packetizer_encode(self._packetizer, payload, self._wire)
        return self._wire.raw

    def decode(self, wire: bytes) -> bytes | None:
        good = self._lib.packetizer_decode(self._packetizer, wire, self._payload)
        return self._payload.raw if good else None


class Libfec:
    """libfec's RS(255,k), block after block; the last one is shortened."""

    def __init__(self, size: int, k: int = 223) -> None:
        self._lib = lib = _library("fec")
        self._k, self._parity = k, ctypes.create_string_buffer(255 - k)
        lib.init_rs_char.restype = ctypes.c_void_p
        self._codes = {
            length: ctypes.c_void_p(lib.init_rs_char(8, 0x187, 112, 11, 255 - k, k - length))
            for length in (k, (size + 4) % k or k)
        }

    def encode(self, payload: bytes) -> bytes:
        data, parts = _with_crc(payload), list[bytes]()
        for start in range(0, len(data), self._k):
            block = data[start : start + self._k]
            if self._k == 223:  # libfec has faster code for this one
                self._lib.encode_rs_8(block, self._parity, 223 - len(block))
            else:
                self._lib.encode_rs_char(self._codes[len(block)], block, self._parity)
            parts += block, self._parity.raw
        return b"".join(parts)

    def decode(self, wire: bytes) -> bytes | None:
        parts = []
        for start in range(0, len(wire), 255):
            received = wire[start : start + 255]
            block, length = (
                ctypes.create_string_buffer(received, 255),
                len(received) - 255 + self._k,
            )
            if self._k == 223:
                errors = self._lib.decode_rs_8(block, None, 0, 223 - length)
            else:
                errors = self._lib.decode_rs_char(self._codes[length], block, None, 0)
            if errors < 0:
                return None
            parts.append(block.raw[:length])
        return _checked(b"".join(parts))


class Reedsolo:
    """reedsolo's RS(255,223), in pure Python."""

    def __init__(self, size: int) -> None:
        import reedsolo

        self._codec = reedsolo.RSCodec(32)
        self._error = reedsolo.ReedSolomonError

    def encode(self, payload: bytes) -> bytes:
        return bytes(self._codec.encode(_with_crc(payload)))

    def decode(self, wire: bytes) -> bytes | None:
        try:
            return _checked(bytes(self._codec.decode(wire)[0]))
        except self._error:
            return None


class Komm:
    """komm's extended Hamming (64,57) on NumPy arrays, with no interleaver."""

    def __init__(self, size: int) -> None:
        import komm
        import numpy

        self._numpy = numpy
        self._size = size + 4
        self._code = komm.HammingCode(6, extended=True)
        self._decoder = komm.SyndromeTableDecoder(self._code)

    def encode(self, payload: bytes) -> bytes:
        np = self._numpy
        bits = np.unpackbits(np.frombuffer(_with_crc(payload), np.uint8))
        words = self._code.encode(np.pad(bits, (0, -len(bits) % 57)))
        return bytes(np.packbits(words))

    def decode(self, wire: bytes) -> bytes | None:
        np = self._numpy
        bits = self._decoder.decode(np.unpackbits(np.frombuffer(wire, np.uint8)))
        return _checked(bytes(np.packbits(bits))[: self._size])


PACKETIZER = "liquid-dsp packetizer"
_ALL: dict[str, Callable[[int], Codec]] = {
    "hamlink": Hamlink,
    "hamlink, layers for 1e-3": partial(Hamlink, expected_ber=1e-3),
    PACKETIZER: Liquid,
    "libfec RS(255,223)": Libfec,
    "reedsolo RS(255,223)": Reedsolo,
    "komm Hamming(64,57)": Komm,
}


def available() -> dict[str, Callable[[int], Codec]]:
    """The codecs that load. Each of the others is reported."""
    found = {}
    for name, make in _ALL.items():
        try:
            make(16)
        except (ImportError, OSError) as error:
            print(f"{name}: missing ({error})")
        else:
            found[name] = make
    return found
