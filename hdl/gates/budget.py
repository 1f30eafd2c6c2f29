"""The area gate's bar, which rises as a frame keeps more than its share of the folds."""

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from starfold import gating
from starfold.gating import DEBT_FRACTION
from starfold.geometry import Geometry
from starfold.hdl.gates.beats import under
from starfold.hdl.gates.cells import held
from starfold.hdl.gates.raster import Raster
from starfold.hdl.streams import taps


class Budget(wiring.Component):
    """Keep the debt that sets the ``bar``, as ``area_gate._Budget`` does.

    The inputs count in the clock in which a cell ``ends``, at most every fourth: whether it is ``lit`` by
    seeds and ``was_lit`` in the row above, its ``peak``, whether it is the ``last`` of its row, that ``row``,
    and the ``lowest`` floor above it. ``bar`` changes ``latency`` clocks after a last cell.
    """

    latency = 7

    def __init__(self, geometry: Geometry, raster: Raster, top: int) -> None:
        self._price, self._allowance = gating.budget(geometry)
        self._early_rows = geometry.height >> gating.EARLY_SHIFT
        # A debt is bounded only as a row ends. Cells cannot start spots side by side.
        row = (raster.cells + 1) // 2 * (gating.START_COST + 1) * self._price
        self._bits = ((top << DEBT_FRACTION) + (max(row, self._allowance) << gating.HASTE_SHIFT)).bit_length()
        grade = range(top + 1)
        inputs = {"ends": 1, "lit": 1, "was_lit": 1, "peak": grade, "last": 1, "row": raster.row.shape()}
        super().__init__({k: In(v) for k, v in inputs.items()} | {"lowest": In(grade), "bar": Out(grade)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        beside_lit = held(m, self.lit & ~self.last, self.ends, name="beside_lit")
        starts = held(m, ~self.was_lit & ~beside_lit, self.ends, name="starts")
        early = held(m, self.row < self._early_rows, self.ends, name="early")
        charging = taps(m, self.ends & self.lit, 2, name="charging")
        closing = taps(
            m, self.ends & self.last & (self.row >= gating.WARM_ROWS), self.latency - 1, name="closing"
        )

        brightest, room = Signal.like(self.peak), Signal(signed(len(self.peak) + 2))
        peak = held(m, self.peak, self.ends, name="peak")
        with m.If(charging[1] & under(brightest, peak)):
            m.d.sync += brightest.eq(peak)
        lowest = held(m, self.lowest, closing[0], name="lowest")
        m.d.sync += room.eq(brightest - lowest - gating.HEADROOM)

        def hastened(amount: int) -> Value:
            return Mux(early, amount << gating.HASTE_SHIFT, amount)

        price = Mux(starts, hastened(gating.START_COST * self._price), hastened(self._price))
        debt, change = Signal(signed(self._bits + 1)), Signal(signed(self._bits + 1))
        m.d.sync += change.eq(Mux(charging[1], price, Mux(closing[2], hastened(-self._allowance), 0)))
        grades = debt[DEBT_FRACTION:].as_signed()
        is_paid, is_over = Signal(), Signal()
        m.d.sync += [is_paid.eq(debt[-1] | room[-1]), is_over.eq(~under(grades, room))]
        bounded = Mux(is_paid, 0, room << DEBT_FRACTION)
        m.d.sync += debt.eq(Mux(closing[5] & (is_paid | is_over), bounded, debt + change))
        with m.If(closing[6]):
            m.d.sync += self.bar.eq(lowest + grades)
        return m
