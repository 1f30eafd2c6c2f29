"""Take the host's bytes apart into messages."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import data, stream, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from starfold.packet import CRC_BYTES, END, ESC, ESC_END

#: A byte of a message's body, or with ``end`` no byte: then ``good`` says whether the CRC matched.
PIECE = data.StructLayout({"byte": 8, "end": 1, "good": 1})


class MessageReader(wiring.Component):
    """Undo ``packet.seal`` as the bytes arrive: ``o`` yields a body as it comes, and the verdict at its end.

    Bytes must be at least three cycles apart, as a UART's are.
    """

    i: In(stream.Signature(8, always_ready=True))
    o: Out(stream.Signature(PIECE, always_ready=True))

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        byte, is_byte, is_end, escaped = Signal(8), Signal(), Signal(), Signal()
        wire = self.i.payload
        m.d.sync += [
            byte.eq(Mux(escaped, Mux(wire == ESC_END, END, ESC), wire)),
            is_byte.eq(self.i.valid & (wire != END) & (wire != ESC)),
            is_end.eq(self.i.valid & (wire == END)),
        ]
        with m.If(self.i.valid):
            m.d.sync += escaped.eq(wire == ESC)

        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        m.d.comb += [crc.data.eq(byte), crc.valid.eq(is_byte), crc.start.eq(is_end)]

        # Only the END byte shows which four were the CRC, so the body comes out four bytes late.
        recent, filled = Signal(8 * CRC_BYTES), Signal(CRC_BYTES)
        m.d.sync += [self.o.valid.eq(filled[-1] & (is_byte | is_end)), self.o.payload.end.eq(is_end)]
        m.d.sync += self.o.payload.good.eq(crc.match_detected)
        with m.If(is_byte):
            m.d.sync += [Cat(recent, self.o.payload.byte).eq(Cat(byte, recent)), filled.eq(Cat(1, filled))]
        with m.If(is_end):
            m.d.sync += filled.eq(0)
        return m
