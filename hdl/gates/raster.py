"""Where in the picture, and in its cell, the area gate's next beat lies."""

from amaranth import Cat, Module
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import Out
from amaranth.utils import exact_log2

from starfold import gating
from starfold.gating import CELL


class Raster(wiring.Component):
    """Count a beat every clock from reset, through rows of ``width`` pixels.

    ============ =====================================================================================
    ``beat``     The beat's place in its row.
    ``counted``  It is within the first ``gating.CELL`` pixels of its cell. A row's last cell has more.
    ``measured`` For each of its pixels, whether that is one of the ``gating.MEASURED`` among those.
    ``ends``     It is the last of its cell, which takes ``cell_clocks`` or more.
    ``last``     It is the last of its row.
    ``passed``   Bit ``n`` says that row ``n`` is over.
    ============ =====================================================================================
    """

    def __init__(self, width: int, pixels_per_clock: int = 1) -> None:
        self.beats, self.cells = width // pixels_per_clock, width // CELL
        self.cell_clocks = CELL // pixels_per_clock
        super().__init__(
            {"beat": Out(range(self.beats)), "counted": Out(1, init=1), "measured": Out(pixels_per_clock)}
            | {"ends": Out(1), "last": Out(1), "passed": Out(gating.WARM_ROWS)}
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        clocks, count = self.cell_clocks, len(self.measured)
        phase, cell = self.beat[: exact_log2(clocks)], self.beat[exact_log2(clocks) :]
        closes = self.beat == self.beats - 2
        m.d.sync += [
            self.beat.eq(self.beat + 1),
            self.last.eq(closes),
            self.ends.eq(closes | (phase == clocks - 2) & (cell < self.cells - 1)),
        ]
        for place, measured in enumerate(self.measured):
            phases = [x // count for x in gating.MEASURED if x % count == place]
            m.d.comb += measured.eq(self.counted & phase.matches(*phases))
        with m.If((phase == clocks - 1) & ~self.ends):
            m.d.sync += self.counted.eq(0)
        with m.If(self.last):
            m.d.sync += [self.beat.eq(0), self.counted.eq(1), self.passed.eq(Cat(1, self.passed))]
        return m
