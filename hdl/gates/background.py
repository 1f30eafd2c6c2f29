"""The area gate's background: a running mean for each cell and each colour of a mosaic."""

from operator import sub

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from starfold.gating import FRACTION
from starfold.hdl.gates.beats import delayed, each, total
from starfold.hdl.gates.cells import CellStore, carried
from starfold.hdl.gates.raster import Raster
from starfold.hdl.streams import taps


class Background(wiring.Component):
    """Give the ``heights`` of ``pixels`` above their background, a beat every clock, where ``raster`` says.

    They follow after ``latency`` clocks. A clock later the caller says which are ``ignored``, and so not
    learnt from. The background starts at zero.
    """

    latency = 2

    def __init__(self, raster: Raster, pixel_bits: int) -> None:
        self.raster, count = raster, raster.pixels_per_clock
        # A word has a cell's means for even and odd columns, and serves again two rows down.
        self.store = CellStore(2 * (pixel_bits + FRACTION), 2 * raster.cells)
        #: The clocks after a cell's last beat at which the store takes and gives.
        self.stages = 0, self.latency + 2 + max(exact_log2(count), 1)
        pixels, heights = (data.ArrayLayout(shape, count) for shape in (pixel_bits, signed(pixel_bits + 1)))
        super().__init__({"pixels": In(pixels), "ignored": In(count), "heights": Out(heights)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.store = store = self.store
        raster, count, bits = self.raster, len(self.pixels), len(store.o) // 2
        flagged, summed = self.latency + 1, self.stages[1] - 1
        ends = taps(m, raster.ends, summed + 1, name="ends")
        odd = taps(m, raster.beat[0], flagged, name="odd")
        counted, known = taps(m, Cat(raster.counted, raster.passed[1]), flagged, name="known")[flagged]

        means = [store.o.word_select(colour, bits)[FRACTION:] for colour in range(2)]
        own = [Mux(odd[0], means[1], means[0])] if count == 1 else means * (count // 2)
        sky, late = each(m, "sky", Value.cast, own), delayed(m, self.pixels, 1, name="pixels")
        m.d.comb += self.heights.eq(each(m, "height", sub, late, sky))

        # A sum starts as the old mean with one more fractional bit, so that eight heights move it by a
        # quarter. In the first two rows they move it all the way.
        heights = delayed(m, self.heights, 1, name="heights")
        # The old means need to last only until their cell's first terms come.
        stage = max(summed + 1 - raster.cell_clocks, 0)
        old = carried(m, store.o, ends[: stage + 1], raster.cell_clocks, name="old")
        sums = [Signal(bits + 1, name=name) for name in ("even_sum", "odd_sum")]
        for colour, running in enumerate(sums):
            wanted = counted & (odd[flagged] == colour) if count == 1 else counted
            terms = each(
                m,
                "term",
                lambda wanted, height: Mux(wanted, Mux(known, height, height << 2), 0),
                (wanted.replicate(count) & ~self.ignored)[colour % count :: 2],
                list(heights)[colour % count :: 2],
                shape=signed(len(heights[0]) + 2),
            )
            term = total(m, terms, name="terms")
            m.d.sync += running.eq(Mux(ends[summed + 1], old.word_select(colour, bits) << 1, running) + term)
        m.d.comb += [
            store.take.eq(ends[0]),
            store.give.eq(ends[summed + 1]),
            store.i.eq(Cat(running[1:] for running in sums)),
        ]
        return m
