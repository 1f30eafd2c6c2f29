"""What the area gate reads from the block about each pixel, given the beats of its rows."""

from operator import add

from amaranth import Cat, Module, Value, signed
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from starfold.hdl.gates.beats import Beat, around, delayed, each, history


class Smoother(wiring.Component):
    """The ``sums`` of the 5×5 blocks of five ``rows`` of heights, ``latency`` clocks later.

    The weights are 1, 2, 3, 2, 1 both ways. A block runs on across the end of a row.
    """

    latency = 7

    def __init__(self, heights: data.ArrayLayout) -> None:
        self._bits = heights.elem_shape.width - 1
        sums = data.ArrayLayout(self._shape(81), heights.length)
        super().__init__({"rows": In(heights).array(5), "sums": Out(sums)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        first, second, middle, fourth, fifth = self.rows
        centre = delayed(m, middle, 1, name="centre")
        outer = each(m, "outer", add, each(m, "ends", add, first, fifth), centre, shape=self._shape(3))
        inner = each(m, "inner", add, each(m, "sides", add, second, fourth), centre, shape=self._shape(3))
        columns = each(m, "column", lambda a, b: a + (b << 1), outer, inner, shape=self._shape(9))
        m.d.comb += self.sums.eq(self._threes(m, self._threes(m, columns, 9), 27))
        return m

    def _shape(self, weight: int) -> signed:
        return signed((weight << self._bits).bit_length() + 1)

    def _threes(self, m: Module, beat: Beat, weight: int) -> Beat:
        """Each value added to its neighbours, two clocks later."""
        count = len(beat)
        earlier = history(m, beat, count, name="earlier")
        pairs = each(m, "pair", add, beat, earlier(1))
        return each(m, "three", add, pairs, earlier(count - 1), shape=self._shape(3 * weight))


class Thickness(wiring.Component):
    """Which flags in the middle of three ``rows`` are ``thick``, ``latency`` clocks later.

    A thick flag is a corner of a 2×2 square of flags, or the centre of a cross.
    """

    latency = 2

    def __init__(self, count: int) -> None:
        flags = data.ArrayLayout(1, count)
        super().__init__({"rows": In(flags).array(3), "thick": Out(flags)})

    def elaborate(self, platform: Platform | None) -> Module:
        def is_thick(upper: Beat, middle: Beat, lower: Beat) -> Value:
            squares = (row[1] & row[side] & middle[side] for row in (upper, lower) for side in (0, 2))
            return middle[1] & (Cat(squares).any() | upper[1] & lower[1] & middle[0] & middle[2])

        m = Module()
        m.d.comb += self.thick.eq(
            each(m, "thick", is_thick, *(around(m, row, name="flags") for row in self.rows))
        )
        return m
