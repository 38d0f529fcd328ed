"""hamlink explain"""

import re
from typing import Literal

import click
from bitarray import bitarray
from rich import box
from rich.table import Table

from ...coding.word import Hamming, Status, data_positions, parity_bit_count
from ...wording import clipped
from ..options import choice
from ..output import emit_json, json_option, show

_MAX_BITS = 512
_SEPARATORS = r"[\s,_\[\]()\ufeff\u2010-\u2015\u2212-]+"
_COLUMNS = 16  # positions in one table


@click.command()
@click.argument("bits", nargs=-1, required=True)
@click.option("--check", is_flag=True, help="BITS is a received word, not data to encode.")
@click.option("--parity", type=choice("even", "odd"), default="even")
@click.option("--extended", is_flag=True, help="The word has an overall parity bit (SECDED).")
@click.option(
    "--position-1",
    "order",
    type=choice("first", "last", "left", "right"),
    default="first",
    help="Where position 1 is written: first, on the left; or last, on the right.",
)
@json_option
def explain(
    bits: tuple[str, ...],
    check: bool,
    parity: Literal["even", "odd"],
    extended: bool,
    order: str,
    as_json: bool,
) -> None:
    """Work through a Hamming code example, step by step.

    BITS may have spaces, dashes, underscores, commas and a leading 0b. After 0x they are in
    hexadecimal, four bits to a digit.

    \b
    Examples:
      hamlink explain 1001 1010
      hamlink explain --check --position-1 last 10101101110
    """
    given = parse_bits(" ".join(bits))
    order = {"left": "first", "right": "last"}.get(order, order)
    if order == "last":
        given.reverse()
    data_bits = _data_bits_of(len(given), extended) if check else len(given)
    example = _Example(Hamming(data_bits, parity, extended), order)
    record = example.check(given) if check else example.encode(given)
    if as_json:
        emit_json(record)
        return
    for step in example.steps:
        if isinstance(step, str):
            click.echo(step)
        else:
            show(step)


def parse_bits(text: str) -> bitarray:
    digits, is_hex = "", False
    for word in filter(None, re.split(_SEPARATORS, text)):
        prefix = word[:2].lower()
        # 0x lasts until 0b, since 0x10 01 is hardly half binary. Alone, 0b is then a hex byte.
        if prefix == "0x" or (prefix == "0b" and not (is_hex and len(word) == 2)):
            word, is_hex = word[2:], prefix == "0x"
        if wrong := re.search("[^0-9a-fA-F]" if is_hex else "[^01]", word):
            rule = "hex digits are 0 to 9 and A to F" if is_hex else "bits are 0 and 1"
            hint = "; begin hex with 0x" if re.fullmatch("[0-9a-fA-F]+[hH]?", word) else ""
            raise click.UsageError(f"{rule}, but {clipped(text)!r} has {wrong[0]!r}{hint}")
        digits += "".join(f"{int(digit, 16):04b}" for digit in word) if is_hex else word
    if not 1 <= len(digits) <= _MAX_BITS:
        raise click.UsageError(f"give from 1 to {_MAX_BITS} bits, not {len(digits)}")
    return bitarray(digits)


def _data_bits_of(length: int, extended: bool) -> int:
    positions = length - extended
    data_bits = positions - positions.bit_length()
    if data_bits < 1 or data_bits + parity_bit_count(data_bits) != positions:
        kind, other = ("extended", "without") if extended else ("plain", "with")
        hint = f"; try {other} --extended" if length > 2 else ""
        raise click.UsageError(f"no {kind} Hamming word has {length} bits{hint}")
    return data_bits


class _Example:
    """Collects the steps as text and tables, and returns the same facts for JSON."""

    def __init__(self, code: Hamming, order: str) -> None:
        self._code = code
        self._order = order
        self._last = code.k + code.r  # the last position that the parity groups cover
        k, r = code.k, code.r
        side = "left" if order == "first" else "right"
        self.steps: list[str | Table] = [
            f"Hamming({code.n},{k}), {code.parity} parity, "
            f"{'extended' if code.extended else 'plain'}, position 1 {order} (on the {side})",
            "",
            "1. Count the parity bits",
            f"   m = {k} data bits need the least r with 2^r >= m + r + 1.",
            f"   r = {r - 1} is too few: {2 ** (r - 1)} < {k + r}. "
            f"r = {r} is enough: {2**r} >= {k + r + 1}.",
        ]
        if code.extended:
            self.steps.append(f"   The overall parity bit P adds position {code.n}.")

    def encode(self, data: bitarray) -> dict[str, object]:
        code = self._code
        word = code.encode(data)
        known = set(data_positions(code.k))
        self._say("", "2. Put the data in the positions that are not powers of two")
        self._show_positions([str(bit) if p in known else "?" for p, bit in enumerate(word, 1)])
        self._say(f"3. Set each parity bit so that its group has an {code.parity} count of ones")
        groups = []
        for name, own, positions in self._groups():
            others = [p for p in positions if p != own]
            self._say(f"   {name}: {self._count(word, others)}, so {name} = {word[own - 1]}")
            groups.append({"name": name, "positions": positions, "bit": word[own - 1]})
        self._say("", "4. The code word")
        self._show_positions(list(word.to01()))
        self._say(f"Code word: {self._written(word)}")
        return self._record(groups=groups, data=self._written(data), word=self._written(word))

    def check(self, word: bitarray) -> dict[str, object]:
        code = self._code
        result = code.decode(word)
        self._say("", "2. Number the received bits")
        self._show_positions(list(word.to01()))
        self._say(f"3. Check that each group has an {code.parity} count of ones")
        groups, failed = [], []
        for name, own, positions in self._groups():
            fails = sum(word[p - 1] for p in positions) % 2 != (code.parity == "odd")
            self._say(f"   {name}: {self._count(word, positions)}: {'FAILS' if fails else 'holds'}")
            groups.append({"name": name, "positions": positions, "fails": fails})
            if fails:
                failed.append(own)

        terms = " + ".join(str(own) for own in reversed(failed) if own <= self._last)
        self._say("", "4. Add up the failed checks' positions")
        self._say(f"   Syndrome: {result.syndrome:0{code.r}b} = {result.syndrome}")
        if "+" in terms:
            self._say(f"   That is {terms}.")
        overall_fails = code.extended and code.n in failed
        self._say(f"   {self._verdict(result.syndrome, result.status, overall_fails)}", "")

        corrected = data = None
        if result.status is Status.UNCORRECTABLE:
            self._say("The word cannot be corrected.")
        else:
            corrected, data = self._written(code.encode(result.data)), self._written(result.data)
            self._say(f"{'Corrected word' if result.position else 'Word'}: {corrected}")
            self._say(f"Data: {data}")
        return self._record(
            groups=groups,
            received=self._written(word),
            syndrome=result.syndrome,
            status=result.status.value,
            position=result.position,
            word=corrected,
            data=data,
        )

    def _verdict(self, syndrome: int, status: Status, overall_fails: bool) -> str:
        if status is Status.CLEAN:
            return "Every check holds: no error is seen."
        if status is Status.CORRECTED and not syndrome:
            return f"Only P fails, so P itself, at position {self._code.n}, is wrong: flip it."
        if status is Status.CORRECTED:
            return f"If one bit is wrong, it is at position {syndrome}: flip it."
        if self._code.extended and not overall_fails:
            return "Checks fail but P holds, so an even number of bits is wrong: two or more."
        return f"No group covers a position {syndrome}, so more than one bit is wrong."

    def _groups(self) -> list[tuple[str, int, list[int]]]:
        """Each parity bit's name, its own position, and the positions that it covers."""
        code, covered = self._code, range(1, self._last + 1)
        groups = [(f"p{2**i}", 2**i, [p for p in covered if p >> i & 1]) for i in range(code.r)]
        if code.extended:
            groups.append(("P", code.n, [*covered, code.n]))
        return groups

    def _count(self, word: bitarray, positions: list[int]) -> str:
        bits = [word[p - 1] for p in positions]
        return (
            f"position{'s' * (len(bits) > 1)} {' '.join(map(str, positions))} = "
            f"{' '.join(map(str, bits))}, {sum(bits)} one{'s' * (sum(bits) != 1)}"
        )

    def _show_positions(self, values: list[str]) -> None:
        names = {p: f"d{i}" for i, p in enumerate(data_positions(self._code.k), 1)}
        names |= {own: name for name, own, _ in self._groups()}
        positions = sorted(names, reverse=self._order == "last")
        for start in range(0, len(positions), _COLUMNS):
            part = positions[start : start + _COLUMNS]
            table = Table("  position", box=box.SIMPLE_HEAD, padding=0)
            for position in part:
                table.add_column(str(position), justify="right", min_width=3)
            table.add_row("  role", *(names[p] for p in part))
            table.add_row("  bit", *(values[p - 1] for p in part))
            self.steps.append(table)

    def _say(self, *lines: str) -> None:
        self.steps += lines

    def _written(self, bits: bitarray) -> str:
        return bits.to01()[:: 1 if self._order == "first" else -1]

    def _record(self, **facts: object) -> dict[str, object]:
        code = self._code
        sizes = {"n": code.n, "k": code.k, "r": code.r}
        style = {"parity": code.parity, "extended": code.extended, "position_1": self._order}
        return {**sizes, **style, **facts}
