"""SLIP's framing, which lets a receiver find the next packet after any damage."""

from amaranth import Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from starfold.hdl import streams
from starfold.packet import END, ESC, ESC_END, ESC_ESC


class SlipEncoder(wiring.Component):
    """Escape each run of bytes as in RFC 1055, between two ``END`` bytes.

    Sends a byte every clock. ``i.ready`` and all of ``o`` are registers.
    """

    #: Clocks from a run's first byte to the ``END`` that goes before it.
    latency = streams.Slice.latency + 1

    i: In(streams.words(8))
    o: Out(streams.words(8))

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        i, o = self.i, self.o
        # A ninth bit marks the bytes that need an escape.
        m.submodules.marked = marked = streams.Slice(9)
        streams.join(m, i, marked.i)
        m.d.comb += marked.i.p.data[8].eq(i.p.data.matches(END, ESC))
        byte, special, last = marked.o.p.data[:8], marked.o.p.data[8], marked.o.p.last

        inside = Signal()
        escaped = Signal()
        closing = Signal()
        move, escape = ~o.valid | o.ready, special & ~escaped
        stand_in = Mux(byte[0] == ESC & 1, ESC_ESC, ESC_END)
        content = Mux(escaped, stand_in, Mux(special, ESC, byte))
        m.d.comb += marked.o.ready.eq(move & inside & ~escape)
        with m.If(move):
            ends = marked.o.valid & inside & ~escape & last
            m.d.sync += [
                o.valid.eq(closing | marked.o.valid),
                o.p.data.eq(Mux(inside & marked.o.valid, content, END)),
                o.p.last.eq(closing),
                inside.eq(~ends & (inside | marked.o.valid & ~closing)),
                escaped.eq(marked.o.valid & inside & escape),
                closing.eq(ends),
            ]
        return m
