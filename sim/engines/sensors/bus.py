"""A device's end of an I²C bus."""

from collections.abc import Callable, Generator

#: Yields the level for the data line during a clock, and is sent the level that the line then had.
_Bits = Generator[bool, bool, None]


class Device:
    """Answers at ``address`` for registers that ``read`` and ``write`` reach. ``sda`` is its open drain."""

    def __init__(
        self,
        address: int,
        widths: tuple[int, int],
        read: Callable[[int], int],
        write: Callable[[int, int], None],
    ) -> None:
        """``widths`` are the bits of a register's address and of its value."""
        self.address, self.sda = address, True
        self._widths, self._read, self._write = widths, read, write
        self._register, self._lines = 0, (True, True)
        self._transfer: _Bits | None = None
        self._next_sda = True

    def watch(self, scl: bool, sda: bool) -> None:
        """Take the lines' levels, whenever one may have changed."""
        (was_scl, was_sda), self._lines = self._lines, (scl, sda)
        if scl and was_scl and sda != was_sda:
            self._transfer = None if sda else self._converse()
            self._next_sda = next(self._transfer) if self._transfer else True
        elif scl and not was_scl and self._transfer:
            try:
                self._next_sda = self._transfer.send(sda)
            except StopIteration:
                self._transfer, self._next_sda = None, True
        elif was_scl and not scl:
            self.sda = self._next_sda

    def _converse(self) -> _Bits:
        register_bits, value_bits = self._widths
        first = yield from _byte()
        if first >> 1 != self.address:
            return
        yield False
        while first & 1:
            for byte in self._read(self._register).to_bytes(value_bits // 8):
                for place in reversed(range(8)):
                    yield bool(byte >> place & 1)
                if (yield True):
                    return
            self._register += 1
        self._register = yield from _word(register_bits)
        while True:
            self._write(self._register, (yield from _word(value_bits)))
            self._register += 1


def _byte() -> Generator[bool, bool, int]:
    byte = 0
    for _ in range(8):
        byte = byte << 1 | (yield True)
    return byte


def _word(bits: int) -> Generator[bool, bool, int]:
    """Bytes from the master, highest first, each of them acknowledged."""
    word = 0
    for _ in range(bits // 8):
        word = word << 8 | (yield from _byte())
        yield False
    return word
