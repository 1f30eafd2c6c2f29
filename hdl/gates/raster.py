"""Where in the picture, and in its cell, the area gate's next pixel lies."""

from amaranth import Cat, Module
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from starfold import gating
from starfold.gating import CELL


class Raster(wiring.Component):
    """Count a pixel every clock from reset, through rows of ``width``.

    ============ =====================================================================================
    ``column``   The pixel's column.
    ``cell``     Its cell. The last cell of a row takes the columns left over.
    ``counted``  It is one of the first ``gating.CELL`` of its cell.
    ``measured`` It is one of the ``gating.MEASURED`` among them.
    ``ends``     It is the last of its cell.
    ``last``     It is the last of its row.
    ``odd_row``  Its row is odd.
    ``passed``   Bit ``n`` says that row ``n`` is over.
    ============ =====================================================================================
    """

    def __init__(self, width: int) -> None:
        self.width, self.cells = width, width // CELL
        super().__init__(
            {"column": Out(range(width)), "cell": Out(range(self.cells)), "counted": Out(1, init=1)}
            | {name: Out(1) for name in ("measured", "ends", "last", "odd_row")}
            | {"passed": Out(gating.WARM_ROWS)}
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        phase, closes = self.column[: CELL.bit_length() - 1], self.column == self.width - 2
        m.d.sync += [
            self.column.eq(self.column + 1),
            self.last.eq(closes),
            self.ends.eq(closes | (phase == CELL - 2) & (self.cell != self.cells - 1)),
            self.measured.eq(self.counted & phase.matches(*(x - 1 for x in gating.MEASURED))),
        ]
        with m.If(self.ends):
            m.d.sync += self.cell.eq(self.cell + 1)
        with m.Elif(phase == CELL - 1):
            m.d.sync += self.counted.eq(0)
        with m.If(self.last):
            m.d.sync += [
                self.column.eq(0),
                self.cell.eq(0),
                self.counted.eq(1),
                self.odd_row.eq(~self.odd_row),
                self.passed.eq(Cat(1, self.passed)),
            ]
        return m
