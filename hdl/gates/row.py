"""The row gate: a background from along the row, and one threshold for each row."""

from operator import add, sub

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data
from amaranth.utils import exact_log2

from starfold.gating import GUARD, NEIGHBOURS, WINDOW
from starfold.hdl.gates.beats import Beat, around, blank, each, history
from starfold.hdl.gates.line import LineDelay
from starfold.hdl.gates.row_noise import NoiseLevel
from starfold.hdl.gates.stepping import PixelGate, Place
from starfold.hdl.streams import taps


class RowGate(PixelGate):
    """Compute ``reference.gate``. Uses a RAM of one line."""

    @property
    def depth(self) -> int:
        background, vote = self._lag + 2, self.beats + 5
        return background + vote

    @property
    def _lag(self) -> int:
        """The window ahead must have arrived, and then takes some clocks to become a background."""
        return (GUARD + WINDOW) // self.pixels_per_clock + self.pixels_per_clock.bit_length() + 2

    def pipeline(self, m: Module, pixels: Beat, place: Value) -> tuple[Value, Value]:
        return self._vote(m, self._excess(m, pixels), taps(m, place, self._lag + 2, name="place")[-1])

    def _excess(self, m: Module, pixels: Beat) -> Beat:
        """``reference.excess``."""
        bits, count, shift = self.geometry.pixel_bits, len(pixels), exact_log2(WINDOW)
        earlier = history(m, pixels, self._lag * count, name="pixels")
        # From one beat to the next a window moves `count` places, so it changes by as many differences.
        changes = each(m, "change", sub, pixels, earlier(WINDOW))
        for span in (1 << step for step in range(exact_log2(count))):
            changes = each(m, "change", add, changes, history(m, changes, span, name="changes")(span))
        totals, after = blank(bits + shift, count, name="total"), blank(bits, count, name="after")
        m.d.sync += [totals[x].eq(totals[x] + changes[x]) for x in range(count)]
        m.d.comb += after.eq(Cat(total[shift:] for total in totals))

        apart = 2 * GUARD + WINDOW + 1
        before = history(m, after, apart, name="mean")(apart)
        sky = each(m, "sky", lambda a, b: Mux(self.bypass, 0, Mux(a > b, a, b)), before, after)
        heights = each(m, "height", sub, earlier(self._lag * count), sky)
        return each(m, "above", lambda height: Mux(height[-1], 0, height[:-1]), heights)

    def _vote(self, m: Module, above: Beat, place: Value) -> tuple[Value, Value]:
        """``above`` where enough of its 3×3 block exceeds the threshold, and its place."""
        count = len(above)
        m.submodules.noise = noise = NoiseLevel(self.geometry, count)
        m.d.comb += [noise.above.eq(above), noise.last.eq(place == Place.LINE_END)]
        sample = Signal(data.StructLayout({"above": above.shape(), "place": Place}))
        m.d.comb += [sample.above.eq(above), sample.place.eq(place)]
        samples = taps(m, sample, 2, name="sample")
        threshold = Signal.like(noise.threshold)
        automatic = Signal()
        m.d.sync += [
            automatic.eq(self.threshold == 0),
            threshold.eq(Mux(automatic, noise.threshold, self.threshold)),
        ]
        exceeds = each(m, "exceeds", lambda height: height > threshold, samples[1].above)

        # The flags go through the line's delay twice, which gives a column of three.
        centre = Signal.like(sample)
        middle = Signal(count)
        top = Signal(count)
        m.submodules.line = line = LineDelay(len(Cat(centre, middle, top)), self.beats)
        m.d.comb += [line.i.eq(Cat(samples[2], exceeds, middle)), Cat(centre, middle, top).eq(line.o)]
        columns = each(m, "column", lambda *flags: sum(flags), exceeds, middle, top, shape=2)
        blocks = around(m, columns, name="votes")
        keep = each(m, "keep", lambda block: self.bypass | (sum(block) >= NEIGHBOURS), blocks)
        late = taps(m, centre, 3, name="centre")[3]
        return Cat(Mux(keep[x], late.above[x], 0) for x in range(count)), late.place
