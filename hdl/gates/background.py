"""The area gate's background: a running mean for each cell and each colour of a mosaic."""

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from starfold.gating import FRACTION
from starfold.geometry import Geometry
from starfold.hdl.gates.raster import Raster
from starfold.hdl.streams import taps


class Background(wiring.Component):
    """Give each ``pixel``'s ``height`` above its background, a pixel every clock from reset.

    ``raster`` says where the pixel is. Its ``height`` follows after ``latency`` clocks, and a clock later
    the caller says whether it is ``flagged``, and so is not learnt from. A cell learns nothing at all if
    ``frozen`` is high four and five clocks after its last pixel. With ``bypass`` the background is zero.
    """

    latency = 3

    def __init__(self, geometry: Geometry) -> None:
        bits = geometry.pixel_bits
        self.raster = Raster(geometry.width)
        self.ram = Memory(
            shape=bits + FRACTION, depth=4 * self.raster.cells, init=[], attrs={"no_rw_check": 1}
        )
        self.read = self.ram.read_port()
        self.write = self.ram.write_port()
        #: The row's parity and the cell, of the cell that ended last.
        self.ended = Signal(1 + len(self.raster.cell))
        inputs = {"pixel": In(bits), "bypass": In(1), "flagged": In(1), "frozen": In(1)}
        super().__init__(inputs | {"height": Out(signed(bits + 1))})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.ram, m.submodules.raster = self.ram, self.raster
        raster, read, write = self.raster, self.read, self.write
        self.ends = ends = taps(m, raster.ends, 5, name="ends")
        odd = taps(m, raster.column[0], 6, name="odd")
        counted = taps(m, raster.counted, 4, name="counted")
        # The first two rows have no mean yet, and whatever the RAM holds is ignored.
        known = taps(m, raster.passed[1], 6, name="known")

        mean = Signal.like(read.data)
        m.d.comb += read.addr.eq(Cat(odd[0], raster.odd_row, raster.cell))
        m.d.sync += [
            mean.eq(Mux(known[1] & ~self.bypass, read.data, 0)),
            self.height.eq(taps(m, self.pixel, 2, name="pixel")[2] - mean[FRACTION:]),
        ]

        # Two sums circle through `total` and `other`, one for the even columns and one for the odd. Each
        # starts as the old mean with one more fractional bit, so that eight heights move it by a quarter.
        height = taps(m, self.height, 1, name="height")[1]
        term = Signal(signed(len(height) + 2))
        total, other = Signal(len(mean) + 1), Signal(len(mean) + 1)
        self.closing = closing = Signal()
        m.d.sync += [
            term.eq(Mux(counted[4] & ~self.flagged, Mux(known[4], height, height << 2), 0)),
            total.eq(other + term),
            other.eq(Mux(closing, mean << 1, total)),
            closing.eq(ends[4] | ends[5]),
            write.en.eq((ends[4] | ends[5]) & ~(self.frozen & known[5])),
        ]
        with m.If(raster.ends):
            m.d.sync += self.ended.eq(Cat(raster.odd_row, raster.cell))
        m.d.comb += [write.addr.eq(Cat(odd[6], self.ended)), write.data.eq(total >> 1)]
        return m
