"""The area gate's last step: keep the seeds and the pixels beside them."""

from amaranth import Cat, Module
from amaranth.build import Platform
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from starfold.hdl.gates.beats import around, delayed, each, masked


class Rim(wiring.Component):
    """The ``heights`` of the middle row that touch three rows' ``seeds`` are ``kept``, and the rest zeroed.

    They follow after ``latency`` clocks. With ``bypass`` all are kept.
    """

    latency = 3

    def __init__(self, pixel_bits: int, count: int) -> None:
        heights, seeds = data.ArrayLayout(pixel_bits, count), data.ArrayLayout(1, count)
        super().__init__(
            {"seeds": In(seeds).array(3), "heights": In(heights), "bypass": In(1), "kept": Out(heights)}
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        columns = each(m, "column", lambda *seeds: self.bypass | Cat(seeds).any(), *self.seeds)
        near = (Cat(block).any() for block in around(m, columns, name="columns"))
        m.d.comb += self.kept.eq(masked(m, "kept", near, delayed(m, self.heights, 2, name="heights")))
        return m
