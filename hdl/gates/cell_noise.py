"""The area gate's noise level, for each cell."""

from amaranth import Cat, EnableInserter, Module, Mux, Signal, Value, signed
from amaranth.build import Platform
from amaranth.hdl import ValueLike
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from starfold import gating
from starfold.gating import FRACTION
from starfold.geometry import Geometry
from starfold.hdl.gates.line import LineDelay
from starfold.hdl.streams import taps


class CellNoise(wiring.Component):
    """Add up each cell's ``size``, and learn its noise level from the sum and from its neighbours.

    ``ends`` closes a cell, in a clock when ``size`` is zero, and ``last`` and ``warm`` then tell of it.
    ``frozen`` tells of it from the next clock until the next ``ends``. For as long, ``ahead`` is the level
    of the second cell after it. Cells are at least 16 clocks apart, and a level takes 12 to work out.
    """

    def __init__(self, geometry: Geometry) -> None:
        self.cells = geometry.width // gating.CELL
        marks = {name: In(1) for name in ("ends", "last", "warm", "frozen")}
        super().__init__(
            marks | {"size": In(geometry.pixel_bits + 4), "ahead": Out(geometry.pixel_bits + FRACTION)}
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        # This moves a place for each cell. It has the cell in hand between the one before and the newest.
        by_cell = Module()
        m.submodules.by_cell = EnableInserter(self.ends)(by_cell)
        bits = len(self.ahead)
        by_cell.submodules.line = line = LineDelay(bits, self.cells - 3)
        m.d.comb += self.ahead.eq(line.o)
        _, _, right_level, level, left_level = taps(by_cell, line.o, 4, name="level")
        _, _, last, first = taps(by_cell, self.last, 3, name="last")
        warm, frozen = (
            taps(by_cell, self.warm, 2, name="warm")[2],
            taps(by_cell, self.frozen, 1, name="frozen")[1],
        )

        total = Signal(len(self.size) + 4)
        m.d.sync += total.eq(Mux(self.ends, 0, total + self.size))
        floored = Mux(total[FRACTION:].any(), total, 1 << FRACTION)
        _, right, measure, left = taps(by_cell, _saturated(floored, bits), 3, name="measure")
        quietest = _pick(m, _pick(m, measure, left, only=first), right, only=last)
        cap = Signal(bits)
        m.d.sync += cap.eq(_saturated(quietest << gating.CAP_SHIFT, bits))

        error = Signal(signed(bits + 1))
        own, faded = Signal(bits), Signal(bits)
        near = _pick(m, left_level, right_level, only=last, never=first, greatest=True)
        m.d.sync += [
            error.eq(_pick(m, measure, cap) - level),
            # The bit below each operand brings in the carry that rounds.
            own.eq(Cat(1, level) + (error >> gating.FADE_SHIFT - 1) >> 1),
            faded.eq(near - (near >> gating.FADE_SHIFT)),
        ]
        # While warm, the level is the cap.
        learnt = _pick(m, _pick(m, cap, faded, only=warm), own, only=warm, greatest=True)
        m.d.comb += line.i.eq(Mux(frozen & ~warm, level, learnt))
        return m


def _saturated(value: Value, bits: int) -> Value:
    return value[:bits] | value[bits:].any().replicate(bits)


def _pick(
    m: Module, a: Value, b: Value, *, only: ValueLike = 0, never: ValueLike = 0, greatest: bool = False
) -> Value:
    """The least or ``greatest`` of two steady values, two clocks on. ``only`` and ``never`` tell of ``a``."""
    is_a = Signal()
    picked = Signal(len(a))
    m.d.sync += [is_a.eq(b < a if greatest else a < b), picked.eq(Mux(never, b, Mux(is_a | only, a, b)))]
    return picked
