"""Turn a frame's report and sums into the bytes of an ``.sfm`` packet."""

import struct

from amaranth import Cat, EnableInserter, Module, Mux, ResetInserter, Signal, Value
from amaranth.build import Platform
from amaranth.hdl import ValueLike
from amaranth.lib import stream, wiring
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from starfold import packet, tag
from starfold.geometry import Geometry
from starfold.hdl import streams
from starfold.hdl.slip import SlipEncoder


class Packetiser(wiring.Component):
    """Send ``bytes(Packet(...))``, a byte a clock, for each ``report`` and run of sums on ``i``.

    The report is taken only after the last sum. ``gate`` and ``threshold``, the header's fields of those
    names, must hold until then. So must ``tag``, the bytes of a ``Tag``, which are sent if ``tagged``.
    """

    #: Clocks from a ``report`` to the packet's first byte: four to recite it, and the encoder's.
    latency = 4 + SlipEncoder.latency

    def __init__(self, geometry: Geometry, *, tagged: bool = False) -> None:
        self.geometry, self.tagged = geometry, tagged
        self.slip = SlipEncoder()
        super().__init__(
            {
                "i": In(streams.words(geometry.word_bits(min(geometry.moduli)))),
                "report": In(streams.reports()),
                "gate": In(range(max(packet.GateMode) + 1)),
                "threshold": In(geometry.pixel_bits),
                "o": Out(streams.words(8)),
            }
            | ({"tag": In(8 * tag.LAYOUT.size)} if tagged else {})
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.slip = slip = self.slip
        wiring.connect(m, slip.o, wiring.flipped(self.o))
        # All that comes before the encoder moves as one, on a `ready` that is a register.
        pipeline = Module()
        m.submodules.pipeline = EnableInserter(slip.i.ready)(pipeline)

        begun = Signal()
        start = Signal()
        header, header_valid, header_last = self._recite(pipeline, start)
        sums, sums_valid, sums_last, wanted = self._split(pipeline, header_last)
        body = Signal(8, reset_less=True)
        body_valid = Signal()
        body_last = Signal()
        pipeline.d.sync += [
            # In a long stall the next report can come before the CRC has gone, and must wait for it.
            begun.eq(Mux(begun, ~slip.i.p.last, self.report.valid)),
            start.eq(self.report.valid & ~begun),
            body.eq(header | Mux(sums_valid, sums, 0)),
            body_valid.eq(header_valid | sums_valid),
            body_last.eq(sums_last),
        ]
        m.d.comb += self.i.ready.eq(wanted & slip.i.ready)
        m.d.sync += self.report.ready.eq(body_last & slip.i.ready)

        self._append_crc(pipeline, body, body_valid, body_last, slip.i)
        return m

    def _recite(self, m: Module, start: Value) -> tuple[Value, Value, Value]:
        """The header after ``start``: its byte or zero, whether there is one, and whether it is the last."""
        header = self._header()
        turn = streams.taps(m, start, len(header), name="turn")[1:]
        reciting = Signal()
        m.d.sync += reciting.eq(start | reciting & ~turn[-1])
        return streams.select(turn, header), reciting, turn[-1]

    def _split(self, m: Module, start: Value) -> tuple[Value, Value, Value, Value]:
        """The sums after ``start``: their byte, its valid and last flags, and whether a word is wanted."""
        i, size = self.i, self.geometry.word_bytes
        word = Signal(8 * size, reset_less=True)
        wanted = Signal()
        final = Signal()
        showing = Signal()
        taken = streams.taps(m, wanted & i.valid, size, name="taken")
        more = ~(final if size > 1 else i.p.last)
        m.d.sync += [
            # What shifts into the top byte is never shown, so that byte needs no multiplexer.
            word.eq(Mux(wanted, i.p.data, Cat(word[8:], i.p.data >> 8 * (size - 1)))),
            final.eq(Mux(wanted, i.p.last, final)),
            wanted.eq(start | wanted & ~i.valid | taken[size - 1] & more),
            showing.eq(Cat(taken[:size]).any()),
        ]
        return word[:8], showing, taken[size] & final, wanted

    def _append_crc(self, m: Module, byte: Value, valid: Value, last: Value, o: stream.Interface) -> None:
        """Pass the bytes on to ``o``, and then ``zlib.crc32`` of them, lowest byte first."""
        turn = streams.taps(m, last, packet.CRC_BYTES + 1, name="crc_turn")[1:]
        m.submodules.crc = crc = ResetInserter(turn[-1])(CRC32_ISO_HDLC(data_width=8).create())
        check = [crc.crc.word_select(index, 8) for index in range(packet.CRC_BYTES)]
        shown = Signal(8, reset_less=True)
        m.d.comb += [crc.data.eq(byte), crc.valid.eq(valid), o.p.data.eq(shown), o.p.last.eq(turn[-1])]
        m.d.sync += [
            shown.eq(byte | streams.select(turn[:-1], check)),
            o.valid.eq(valid | Cat(turn[:-1]).any()),
        ]

    def _header(self) -> list[ValueLike]:
        """The bytes before the sums."""
        shape, report = self.geometry, self.report.p
        values = {
            "magic": int.from_bytes(packet.MAGIC, "little"),
            "version": packet.TAGGED_VERSION if self.tagged else packet.VERSION,
            "width": shape.width,
            "height": shape.height,
            "pixel_bits": shape.pixel_bits,
            "word_bytes": shape.word_bytes,
            "lanes": len(shape.moduli),
            "gate": self.gate,
            "threshold": self.threshold,
            "frame": report.frame,
            "dropped": report.dropped,
            "faults": report.faults,
        }
        fields = [(values[name], struct.calcsize(code)) for name, code in packet.FIELDS.items()]
        fields += [(modulus, 2) for modulus in shape.moduli]
        fields += [(self.tag, tag.LAYOUT.size)] if self.tagged else []
        return [(value >> 8 * index) & 0xFF for value, size in fields for index in range(size)]
