"""Act on the host's commands, as ``starfold.protocol`` lays them out."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from starfold import protocol
from starfold.geometry import Geometry
from starfold.hdl import streams
from starfold.hdl.board.messages import PIECE
from starfold.packet import GateMode
from starfold.protocol import Command

#: A command that a status answers, for one cycle of ``valid``. Its numbers hold while the other end is
#: ``busy``, and all commands but ``HELLO`` are ignored meanwhile. Any byte sets ``interrupted``.
REQUEST = wiring.Signature(
    {
        "valid": Out(1),
        "command": Out(range(max(Command) + 1)),
        "argument": Out(16),
        "value": Out(16),
        "interrupted": Out(1),
        "busy": In(1),
    }
)


class Commands(wiring.Component):
    """Turn messages into the gate's settings, requests, and uploaded pixels on ``o``.

    ``answer``, ``hold`` and ``release`` are high for one cycle. A setting changes only once its CRC has
    matched. Pixels cannot wait for that, so a picture's final one does, and is
    marked ``overrun`` if it did not.
    """

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        super().__init__(
            {
                "i": In(stream.Signature(PIECE, always_ready=True)),
                "o": Out(streams.pixels(geometry.pixel_bits, marks=streams.SOURCED)),
                "gate_bypass": Out(1),
                "gate_threshold": Out(geometry.pixel_bits),
                "answer": Out(1),
                "hold": Out(1),
                "release": Out(1),
                "request": Out(REQUEST),
            }
        )

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        piece = self.i.payload
        is_byte, is_end = self.i.valid & ~piece.end, self.i.valid & piece.end
        code, arguments, is_argument = Signal(range(max(Command) + 1)), Signal(32), Signal()
        request = self.request

        with m.FSM():
            with m.State("version"):
                with m.If(is_byte & (piece.byte == protocol.VERSION)):
                    m.next = "code"
                with m.Elif(is_byte):
                    m.next = "arguments"
            with m.State("code"):
                is_heeded = (piece.byte <= max(Command)) & (~request.busy | (piece.byte == Command.HELLO))
                with m.If(is_byte):
                    m.d.sync += code.eq(Mux(is_heeded, piece.byte, 0))
                    m.next = "arguments"
                with m.If(is_end):
                    m.next = "version"
            with m.State("arguments"):
                m.d.comb += is_argument.eq(is_byte)
                with m.If(is_end):
                    m.d.sync += code.eq(0)
                    m.next = "version"
        with m.If(is_argument & ~request.busy):
            m.d.sync += arguments.eq(Cat(arguments[8:], piece.byte))

        m.d.comb += [Cat(request.value, request.argument).eq(arguments), request.interrupted.eq(is_byte)]
        m.d.sync += request.command.eq(code)
        m.d.sync += [strobe.eq(0) for strobe in (self.answer, self.hold, self.release, request.valid)]
        with m.If(is_end & piece.good):
            m.d.sync += self.answer.eq(code.matches(Command.HELLO, Command.GATE, Command.HOLD))
            m.d.sync += self.hold.eq(code.matches(Command.HOLD, Command.STRIP))
            m.d.sync += [self.release.eq(code == Command.STATUS), request.valid.eq(code >= Command.STATUS)]
            with m.If(code == Command.GATE):
                mode, threshold = arguments[8:16], arguments[16:]
                m.d.sync += self.gate_bypass.eq(mode == GateMode.OFF)
                m.d.sync += self.gate_threshold.eq(Mux(mode == GateMode.FIXED, threshold, 0))

        uploading = code == Command.PICTURE
        self._upload(m, uploading & is_argument, uploading & is_end, arguments)
        return m

    def _upload(self, m: Module, is_byte: Value, is_end: Value, recent: Signal) -> None:
        """Each pixel goes out as the next one's first byte comes in, or else as the frame's final one."""
        width, size = self._geometry.width, protocol.pixel_bytes(self._geometry.pixel_bits)
        column, received, started = Signal(range(width)), Signal(range(size + 1)), Signal()
        whole, last, beat = received == size, column == width - 1, self.o.payload

        with m.If(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
        with m.If((is_byte & whole) | (is_end & (received != 0))):
            m.d.sync += [beat.data.eq(recent[-8 * size :]), beat.first.eq(~started), beat.last.eq(last)]
            m.d.sync += [beat.end.eq(is_end), beat.overrun.eq(is_end & ~(whole & self.i.payload.good))]
            m.d.sync += [self.o.valid.eq(1), started.eq(1), column.eq(Mux(last, 0, column + 1))]
        with m.If(is_byte):
            m.d.sync += received.eq(Mux(whole, 1, received + 1))
        with m.If(is_end):
            m.d.sync += [received.eq(0), started.eq(0), column.eq(0)]
