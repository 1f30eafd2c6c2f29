"""Where in the picture, and in its cell, the area gate's next beat lies."""

from amaranth import Cat, Module
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import Out
from amaranth.utils import exact_log2

from starfold import gating
from starfold.gating import CELL
from starfold.geometry import Geometry


class Raster(wiring.Component):
    """Count a beat every clock from reset, through the rows of a picture and on.

    ============ =====================================================================================
    ``beat``     The beat's place in its row.
    ``counted``  It is within the first ``gating.CELL`` pixels of its cell. A row's last cell has more.
    ``ends``     It is the last of its cell, which takes ``cell_clocks`` or more.
    ``last``     It is the last of its row.
    ``row``      The number of that row.
    ``passed``   Bit ``n`` says that row ``n`` is over.
    ============ =====================================================================================
    """

    def __init__(self, geometry: Geometry, pixels_per_clock: int = 1) -> None:
        self.pixels_per_clock, self.cell_clocks = pixels_per_clock, CELL // pixels_per_clock
        self.beats, self.cells = geometry.width // pixels_per_clock, geometry.width // CELL
        rows = range(geometry.height + gating.WARM_ROWS)
        super().__init__(
            {"beat": Out(range(self.beats)), "counted": Out(1, init=1), "ends": Out(1), "last": Out(1)}
            | {"row": Out(rows), "passed": Out(gating.WARM_ROWS)}
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        clocks = self.cell_clocks
        phase, cell = self.beat[: exact_log2(clocks)], self.beat[exact_log2(clocks) :]
        closes = self.beat == self.beats - 2
        m.d.sync += [
            self.beat.eq(self.beat + 1),
            self.last.eq(closes),
            self.ends.eq(closes | (phase == clocks - 2) & (cell < self.cells - 1)),
        ]
        with m.If((phase == clocks - 1) & ~self.ends):
            m.d.sync += self.counted.eq(0)
        with m.If(self.last):
            m.d.sync += [self.beat.eq(0), self.counted.eq(1), self.passed.eq(Cat(1, self.passed))]
            m.d.sync += self.row.eq(self.row + 1)
        return m
