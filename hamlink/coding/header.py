"""One extended Hamming word in an integer: the fields of a marker, then their check bits."""

from .word import data_positions, parity_bit_count


class HeaderCode:
    def __init__(self, field_bits: int) -> None:
        positions, r = data_positions(field_bits), parity_bit_count(field_bits)
        self._check_bits = r + 1
        self._groups = [
            sum(1 << i for i, position in enumerate(reversed(positions)) if position >> bit & 1)
            for bit in range(r)
        ]
        self._flip_by_syndrome = {
            0: 0,
            **{1 << i: 0 for i in range(self._check_bits)},
            **{self._check(1 << i): 1 << i for i in range(field_bits)},
        }

    def encode(self, fields: int) -> int:
        return fields << self._check_bits | self._check(fields)

    def decode(self, word: int) -> int | None:
        """The fields. One wrong bit is corrected, and two give None."""
        fields, check = divmod(word, 1 << self._check_bits)
        flip = self._flip_by_syndrome.get(check ^ self._check(fields))
        return None if flip is None else fields ^ flip

    def _check(self, fields: int) -> int:
        """The parity bits at positions 1, 2, 4 and so on, then the overall parity."""
        check = 0
        for group in self._groups:
            check = check << 1 | (fields & group).bit_count() & 1
        return check << 1 | (fields.bit_count() + check.bit_count()) & 1
