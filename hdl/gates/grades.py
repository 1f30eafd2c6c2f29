"""The area gate's logarithm, as ``area_gate.grade``, and the way back from it."""

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from starfold import gating
from starfold.hdl.gates.beats import each

#: A grade is an octave, and these bits of a step within it.
_STEP_BITS = 3


class Grader(wiring.Component):
    """The ``grades`` of the sizes of ``sums``, and whether each is ``positive``, ``latency`` clocks later.

    A sum that is ``ignored`` has grade zero.
    """

    latency = 3

    def __init__(self, sums: data.ArrayLayout) -> None:
        self._bits = sums.elem_shape.width - 1 - gating.DROPPED_BITS
        #: The highest grade.
        self.top = (self._bits - _STEP_BITS + 1 << _STEP_BITS) - 1
        grades = data.ArrayLayout(range(self.top + 1), sums.length)
        super().__init__(
            {
                "sums": In(sums),
                "ignored": In(sums.length),
                "grades": Out(grades),
                "positive": Out(sums.length),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        bits = self._bits

        def size_of(total: Value, ignored: Value) -> Value:
            return Mux(ignored, 0, total[gating.DROPPED_BITS : -1] ^ total[-1].replicate(bits))

        sizes = each(m, "size", size_of, self.sums, self.ignored)
        positive = each(m, "positive", lambda total: ~total[-1], self.sums)
        for x, size in enumerate(sizes):
            # First the group of four octaves, and then the octave within it.
            groups = range(-(-(bits - _STEP_BITS) // 4))
            group, top, was_positive = Signal(range(len(groups))), Signal(_STEP_BITS + 4), Signal()
            m.d.sync += [group.eq(0), top.eq(size), was_positive.eq(positive[x])]
            for k in groups[1:]:
                with m.If(size[_STEP_BITS + 4 * k :].any()):
                    m.d.sync += [group.eq(k), top.eq(size[4 * k :])]
            m.d.sync += [self.grades[x].eq(top[:_STEP_BITS]), self.positive[x].eq(was_positive)]
            for k in range(4):
                with m.If(top[_STEP_BITS + k]):
                    octave = Cat(Const((k + 1) % 4, 2), group + (k == 3))
                    m.d.sync += self.grades[x].eq(Cat(top[k : k + _STEP_BITS], octave))
        return m


def flag_level(threshold: Value, most: int) -> Value:
    """The height above which a ``threshold`` of up to ``most`` flags a pixel."""
    mantissa, octaves = Cat(threshold[:_STEP_BITS], 1), threshold[_STEP_BITS:]
    level = (mantissa << octaves)[gating.FLAG_SHIFT + 1 : _STEP_BITS + 1 + (most >> _STEP_BITS)]
    return level | (octaves + _STEP_BITS <= gating.FLAG_SHIFT)
