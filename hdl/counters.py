"""Counters whose end is known a clock ahead, so that no comparison lies on a critical path."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class Countdown(wiring.Component):
    """``last`` is high before every ``length``-th step. It needs a ``restart`` after reset."""

    step: In(1)
    restart: In(1)
    last: Out(1)

    def __init__(self, length: int) -> None:
        super().__init__()
        self.left = Signal(signed(length.bit_length() + 1), init=length - 2, reset_less=True)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.d.comb += self.last.eq(self.left[-1])
        with m.If(self.restart | self.step):
            m.d.sync += self.left.eq(Mux(self.restart | self.last, self.left.init, self.left - 1))
        return m


class Tally(wiring.Component):
    """Count steps modulo ``2 ** bits``. The upper half of ``count`` follows the lower a clock late."""

    def __init__(self, bits: int) -> None:
        super().__init__({"step": In(1), "count": Out(bits)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        half = len(self.count) // 2
        low = self.count[:half]
        high = self.count[half:]
        carry = Signal()
        m.d.sync += [Cat(low, carry).eq(low + self.step), high.eq(high + carry)]
        return m


class BucketCounter(wiring.Component):
    """Follow a position modulo ``modulus``, with no divider or multiplier.

    A ``step`` moves ``stride`` columns on. With ``new_row`` it goes to column ``start`` of the next row, or
    with ``new_frame`` too, of row 0. While ``scanning``, the stride is 1 and rows start at 0.
    ``address`` and ``last_column`` tell of the position a clock ago, and ``last_row`` of the present one.
    """

    def __init__(self, modulus: int, *, start: int = 0, stride: int = 1) -> None:
        self.modulus, self.start, self.stride = modulus, start % modulus, stride % modulus
        inputs = {name: In(1) for name in ("step", "new_row", "new_frame", "scanning")}
        outputs = {"address": Out(range(modulus**2)), "last_column": Out(1), "last_row": Out(1)}
        super().__init__(inputs | outputs)
        self.column = Signal(range(modulus))
        self.row_address = Signal(range(modulus**2))

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        p, column, row_address = self.modulus, self.column, self.row_address
        if self.stride == 1:
            following = Mux(column == p - 1, 0, column + 1)
        else:
            back = p - self.stride
            following = Mux(
                self.scanning, column + 1, Mux(column >= back, column - back, column + self.stride)
            )
        with m.If(self.step):
            m.d.sync += column.eq(Mux(self.new_row, Mux(self.scanning, 0, self.start), following))
        with m.If(self.new_row):
            with m.If(self.new_frame | self.last_row):
                m.d.sync += [row_address.eq(0), self.last_row.eq(0)]
            with m.Else():
                m.d.sync += [row_address.eq(row_address + p), self.last_row.eq(row_address == p * (p - 2))]
        m.d.sync += [self.address.eq(row_address + column), self.last_column.eq(column == p - 1)]
        return m
