"""The area gate's bar, which rises as a frame keeps more than its share of the folds."""

from amaranth import Module, Mux, Signal, signed
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from starfold import gating
from starfold.geometry import Geometry
from starfold.hdl.streams import taps


class Budget(wiring.Component):
    """Keep the debt, from what is said of each cell as it becomes ``valid``, at most every fourth clock.

    The cell ``kept`` a spot, which ``costs`` in this row, doubly in a ``fringe``, and it is the ``last`` of
    the row. ``bar`` changes six clocks after a last cell.
    """

    valid: In(1)
    kept: In(1)
    costs: In(1)
    fringe: In(1)
    last: In(1)
    bar: Out(gating.BAR_BITS)

    def __init__(self, geometry: Geometry) -> None:
        self.price, self.allowance = gating.budget(geometry)
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        debt = Signal(gating.BAR_BITS + gating.DEBT_FRACTION)
        moved = Signal(signed(len(debt) + 2))
        charging = taps(m, self.valid & self.kept & self.costs, 2, name="charging")
        closing = taps(m, self.valid & self.last, 6, name="closing")
        price = Mux(taps(m, self.fringe, 1, name="fringe")[1], 2 * self.price, self.price)
        m.d.sync += moved.eq(debt + Mux(charging[1], price, -self.allowance))
        with m.If(charging[2] | closing[4]):
            m.d.sync += debt.eq(Mux(moved[-1], 0, Mux(moved[-2], -1, moved)))

        busy, was_busy, urgent = Signal(), Signal(), Signal()
        wanted = debt[gating.DEBT_FRACTION :]
        m.d.sync += [busy.eq(self.valid & self.kept | busy & ~closing[1]), urgent.eq(wanted >= self.bar + 2)]
        with m.If(closing[1]):
            m.d.sync += was_busy.eq(busy)
        with m.If(closing[6] & (urgent | ~was_busy)):
            m.d.sync += self.bar.eq(wanted)
        return m
