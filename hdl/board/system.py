"""Everything on a board, from its camera pins to its UART pins."""

from dataclasses import dataclass, field

from amaranth import Array, Module, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from starfold import protocol
from starfold.errors import InputError
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.hdl.board import uart
from starfold.hdl.board.arbiter import Arbiter
from starfold.hdl.board.buffer import PacketBuffer
from starfold.hdl.board.commands import Commands
from starfold.hdl.board.dvp import QUEUE_PIXELS, CameraInput, Polarity
from starfold.hdl.board.messages import MessageReader
from starfold.hdl.core import Core

#: The buffer grows by the size of the ECP5's and the GW1N's block RAMs.
_BUFFER_STEP = 2048
#: The clocks between frames that do not grow with the design: the camera's queue, pipelines and the header.
_FIXED_CLOCKS = QUEUE_PIXELS + 200


@dataclass(frozen=True)
class Design:
    """What a user chooses of a board's gateware."""

    geometry: Geometry
    gate: bool = True
    baud: int = protocol.DEFAULT_BAUD
    polarity: Polarity = field(default_factory=Polarity)

    def __post_init__(self) -> None:
        if self.gate:
            Gate().check(self.geometry)
        if self.baud < 1:
            raise InputError(f"the baud rate must be positive, not {self.baud}")

    @property
    def buffer_bytes(self) -> int:
        """Room for one packet, and an eighth more for its header and escapes."""
        sums = self.geometry.measurements * self.geometry.word_bytes
        return (sums * 9 // 8 // _BUFFER_STEP + 1) * _BUFFER_STEP

    @property
    def blanking_clocks(self) -> int:
        """System clocks between frames that are enough to finish the fold and move it to the buffer."""
        geometry = self.geometry
        return geometry.measurements * (geometry.word_bytes + 1) + 2 * geometry.width + _FIXED_CLOCKS


class System(wiring.Component):
    """Fold a camera's frames, or a host's, and send the packets on ``tx``.

    A packet moves to the buffer within the camera's vertical blanking, and leaves by the UART while the next
    frame is folded. When the link falls behind the buffer fills, the core waits, and frames are dropped.
    Only with ``spram``, for the buffer, does it name a vendor's cell.
    """

    def __init__(self, design: Design, clock_hz: float, *, spram: bool = False) -> None:
        self._design, self._spram = design, spram
        self._clocks_per_bit, self._patience = clock_hz / design.baud, round(clock_hz * protocol.PATIENCE_S)
        camera = {"pclk": In(1), "href": In(1), "vsync": In(1), "data": In(design.geometry.pixel_bits)}
        super().__init__({**camera, "xclk": Out(1), "rx": In(1, init=1), "tx": Out(1, init=1)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        design, geometry = self._design, self._design.geometry
        m.submodules.camera = camera = CameraInput(geometry.width, geometry.pixel_bits, design.polarity)
        m.submodules.receiver = receiver = uart.Receiver(self._clocks_per_bit)
        m.submodules.messages = messages = MessageReader()
        m.submodules.commands = commands = Commands(geometry)
        m.submodules.core = core = Core(geometry, gate=design.gate)
        m.submodules.arbiter = arbiter = Arbiter(geometry, self._patience)
        m.submodules.buffer = buffer = PacketBuffer(design.buffer_bytes, spram=self._spram)
        m.submodules.transmitter = transmitter = uart.Transmitter(self._clocks_per_bit)

        m.d.comb += [getattr(camera, pin).eq(getattr(self, pin)) for pin in ("pclk", "href", "vsync", "data")]
        m.d.comb += [receiver.rx.eq(self.rx), self.tx.eq(transmitter.tx)]
        m.d.sync += self.xclk.eq(~self.xclk)

        wiring.connect(m, receiver.o, messages.i)
        wiring.connect(m, messages.o, commands.i)
        wiring.connect(m, commands.o, arbiter.host)
        wiring.connect(m, camera.o, arbiter.camera)
        wiring.connect(m, arbiter.o, core.i)
        wiring.connect(m, buffer.o, transmitter.i)
        m.d.comb += [
            arbiter.core_idle.eq(core.idle),
            arbiter.packet_done.eq(core.o.valid & core.o.ready & core.o.payload.last),
            arbiter.hold.eq(commands.hold),
            arbiter.link_active.eq(receiver.o.valid | buffer.o.valid),
        ]
        if design.gate:
            m.d.comb += core.gate_bypass.eq(commands.gate_bypass)
            m.d.comb += core.gate_threshold.eq(commands.gate_threshold)

        # An answer goes between packets, after those of every frame that began before its command.
        shape = geometry.width, geometry.height, geometry.pixel_bits
        answer = bytes(protocol.Description(*shape, has_gate=design.gate))
        asked, answering, index = Signal(), Signal(), Signal(range(len(answer)))
        with m.If(answering):
            m.d.comb += [buffer.i.valid.eq(1), buffer.i.payload.eq(Array(answer)[index])]
            with m.If(buffer.i.ready):
                m.d.sync += [index.eq(index + 1), answering.eq(index != len(answer) - 1)]
        with m.Else():
            m.d.comb += [buffer.i.valid.eq(core.o.valid), buffer.i.payload.eq(core.o.payload.data)]
            m.d.comb += core.o.ready.eq(buffer.i.ready)
            with m.If(asked & arbiter.free):
                m.d.sync += [asked.eq(0), answering.eq(1), index.eq(0)]
        with m.If(commands.answer):
            m.d.sync += asked.eq(1)
        return m
