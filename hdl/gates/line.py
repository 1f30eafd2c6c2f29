"""A delay line in a block RAM."""

from amaranth import Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out


class LineDelay(wiring.Component):
    """``o`` is ``i`` as it was ``length`` clocks ago, or zero if that was before reset."""

    def __init__(self, bits: int, length: int) -> None:
        super().__init__({"i": In(bits), "o": Out(bits)})
        self.ram = Memory(shape=bits, depth=length - 1, init=[], attrs={"no_rw_check": 1})
        self.read = self.ram.read_port()
        self.write = self.ram.write_port()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.ram = self.ram
        depth, read, write = self.ram.depth, self.read, self.write
        ahead = Signal(range(depth))
        behind = Signal(range(depth), init=depth - 1)
        filled = Signal()
        m.d.comb += [read.addr.eq(ahead), write.addr.eq(behind), write.data.eq(self.i), write.en.eq(1)]
        m.d.sync += [ahead.eq(ahead + 1), behind.eq(ahead), self.o.eq(Mux(filled, read.data, 0))]
        with m.If(ahead == depth - 1):
            m.d.sync += [ahead.eq(0), filled.eq(1)]
        return m
