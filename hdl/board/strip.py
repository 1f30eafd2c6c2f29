"""Take a few columns of raw pixels out of one camera frame."""

from amaranth import Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from starfold import status
from starfold.geometry import Geometry
from starfold.hdl import streams


class StripCutter(wiring.Component):
    """Pass ``i`` on to ``o``. While ``wanted``, also yield one strip of the next frame on ``septets``.

    Strip ``index`` is the ``columns`` columns from ``index * columns``. Strips run down the picture, since a
    few pixels a row can wait in the camera's queue, where a whole row could not. ``done`` is high from the
    frame's end until ``wanted`` falls, and ``overrun`` then says that pixels were lost.
    """

    def __init__(self, geometry: Geometry, columns: int) -> None:
        self._geometry, self._shift = geometry, exact_log2(columns)
        pixels = streams.pixels(geometry.pixel_bits, marks=streams.SOURCED)
        control = {"wanted": In(1), "index": In(16), "done": Out(1), "overrun": Out(1)}
        septets = Out(stream.Signature(status.SEPTET))
        super().__init__({"i": In(pixels), "o": Out(pixels), "septets": septets} | control)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        i, o, septets = self.i, self.o, self.septets
        parts = status.septets(self._geometry.pixel_bits)
        following = Signal(range(max(self._geometry.width, 1 << self._shift) + 1), init=1)
        index = self.index[: len(following) - self._shift]
        part, cutting = Signal(range(parts)), Signal()
        chosen = Signal()  # the pixel on `i` is in the strip
        passing = Signal()  # and whether it is or not, it may go on to `o`

        m.d.comb += [o.valid.eq(i.valid & passing), o.payload.eq(i.payload), i.ready.eq(o.ready & passing)]
        m.d.comb += [septets.valid.eq(i.valid & ~passing), passing.eq(~chosen)]
        m.d.comb += septets.payload.eq(i.p.data.word_select(part, status.SEPTET))
        with m.If(septets.valid & septets.ready):
            m.d.sync += [part.eq(Mux(part == parts - 1, 0, part + 1)), chosen.eq(part != parts - 1)]
        with m.If(i.valid & i.ready):
            ends_line = i.p.last | i.p.end
            m.d.sync += following.eq(Mux(ends_line, 1, following + 1))
            m.d.sync += chosen.eq(cutting & ~i.p.end & (Mux(ends_line, 0, following >> self._shift) == index))
            with m.If(cutting):
                m.d.sync += [cutting.eq(~i.p.end), self.done.eq(i.p.end), self.overrun.eq(i.p.overrun)]

        armed = Signal()
        with m.If(armed & i.p.first):
            m.d.comb += [passing.eq(0), septets.valid.eq(0)]
            with m.If(i.valid):
                m.d.sync += [cutting.eq(1), chosen.eq(index == 0)]
        m.d.sync += armed.eq(~cutting & ~self.done & ~(armed & i.p.first & i.valid))
        with m.If(~self.wanted):
            m.d.sync += [signal.eq(0) for signal in (armed, cutting, chosen, part, self.done)]
        return m
