"""The area gate's bar, which rises as a frame keeps more than its share of the folds."""

from amaranth import Module, Mux, Signal, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from starfold import gating
from starfold.geometry import Geometry
from starfold.hdl.gates.clutter import SPENDING
from starfold.hdl.streams import taps


class Budget(wiring.Component):
    """Keep the debt, from each cell's ``spending`` as it becomes ``valid``, at most every eighth clock.

    ``bar`` changes six clocks after a row's last cell.
    """

    spending: In(SPENDING)
    valid: In(1)
    bar: Out(gating.BAR_BITS)

    def __init__(self, geometry: Geometry) -> None:
        self.price, self.allowance = gating.budget(geometry)
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        spending = self.spending
        debt = Signal(gating.BAR_BITS + gating.DEBT_FRACTION)
        moved = Signal(signed(len(debt) + 2))
        charging = taps(m, self.valid & spending.kept & spending.costs, 2, name="charging")
        closing = taps(m, self.valid & spending.last, 6, name="closing")
        m.d.sync += moved.eq(debt + Mux(charging[1], self.price, -self.allowance))
        with m.If(charging[2] | closing[4]):
            m.d.sync += debt.eq(Mux(moved[-1], 0, Mux(moved[-2], -1, moved)))

        busy, urgent = Signal(), Signal()
        wanted = debt[gating.DEBT_FRACTION :]
        m.d.sync += [
            busy.eq(self.valid & spending.kept | busy & ~closing[6]),
            urgent.eq(wanted >= self.bar + 2),
        ]
        with m.If(closing[6] & (urgent | ~busy)):
            m.d.sync += self.bar.eq(wanted)
        return m
