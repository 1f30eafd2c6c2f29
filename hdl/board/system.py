"""Everything on a board, from its camera pins to its UART pins."""

from amaranth import Array, Cat, ClockSignal, Const, Module, Signal, Value
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from starfold import protocol
from starfold.hdl.board import i2c, uart
from starfold.hdl.board.arbiter import Arbiter
from starfold.hdl.board.buffer import PacketBuffer
from starfold.hdl.board.commands import Commands
from starfold.hdl.board.design import Design
from starfold.hdl.board.dvp import CameraInput
from starfold.hdl.board.messages import MessageReader
from starfold.hdl.board.replies import Replier
from starfold.hdl.board.sensor import SensorControl
from starfold.hdl.board.strip import StripCutter
from starfold.hdl.board.timebase import TICK_CLOCKS, Timebase
from starfold.hdl.core import Core
from starfold.sensors.description import Sensor
from starfold.status import Outcome, Status
from starfold.tag import Tag, TagFlag


class System(wiring.Component):
    """Fold a camera's frames, or a host's, and send the packets on ``tx``.

    A packet moves to the buffer within the camera's vertical blanking, and leaves by the UART while the next
    frame is folded. When the link falls behind the buffer fills, the core waits, and frames are dropped.
    Only with ``spram``, for the buffer, does it name a vendor's cell. ``registered`` says that the camera's
    pins have already been sampled, on the edge that the polarity names.
    """

    def __init__(
        self, design: Design, clock_hz: float, *, spram: bool = False, registered: bool = False
    ) -> None:
        self._design, self._clock_hz, self._spram, self._registered = design, clock_hz, spram, registered
        camera = {"pclk": In(1), "href": In(1), "vsync": In(1), "data": In(design.geometry.pixel_bits)}
        control = {**i2c.PINS, "reset_n": Out(1)} if design.sensor else {}
        super().__init__({**camera, **control, "xclk": Out(1), "rx": In(1, init=1), "tx": Out(1, init=1)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        design, geometry, clock_hz = self._design, self._design.geometry, self._clock_hz
        m.submodules.time = time = Timebase(clock_hz)
        m.submodules.camera = camera = CameraInput(
            design.window, geometry.pixel_bits, design.polarity, registered=self._registered
        )
        m.submodules.cutter = cutter = StripCutter(geometry, design.strip_columns(clock_hz))
        m.submodules.receiver = receiver = uart.Receiver(clock_hz / design.baud)
        m.submodules.messages = messages = MessageReader()
        m.submodules.commands = commands = Commands(geometry)
        m.submodules.replier = replier = Replier(build_status(design, clock_hz))
        m.submodules.core = core = Core(geometry, gate=design.gate, tagged=design.sensor is not None)
        m.submodules.arbiter = arbiter = Arbiter(geometry, round(clock_hz * protocol.PATIENCE_S))
        m.submodules.buffer = buffer = PacketBuffer(design.buffer_bytes, spram=self._spram)
        m.submodules.transmitter = transmitter = uart.Transmitter(clock_hz / design.baud)

        m.d.comb += [getattr(camera, pin).eq(getattr(self, pin)) for pin in ("pclk", "href", "vsync", "data")]
        m.d.comb += [receiver.rx.eq(self.rx), self.tx.eq(transmitter.tx)]
        self._clock_the_camera(m, design.sensor.divider(clock_hz) if design.sensor else 2)

        wiring.connect(m, receiver.o, messages.i)
        wiring.connect(m, messages.o, commands.i)
        wiring.connect(m, commands.o, arbiter.host)
        wiring.connect(m, commands.request, replier.request)
        wiring.connect(m, camera.o, cutter.i)
        wiring.connect(m, cutter.o, arbiter.camera)
        wiring.connect(m, cutter.septets, replier.septets)
        wiring.connect(m, arbiter.o, core.i)
        wiring.connect(m, buffer.o, transmitter.i)

        frame_starts = Signal()
        m.d.sync += frame_starts.eq(camera.o.valid & camera.o.ready & camera.o.p.first)
        if design.sensor:
            control = self._control(m, design.sensor, time, replier, frame_starts)
            steady, tag = control.steady, self._tag(m, design.sensor, control, time, arbiter)
            m.d.comb += core.tag.eq(tag)
        else:
            steady, access = Const(1), replier.sensor
            m.d.comb += [access.granted.eq(1), access.done.eq(1), access.setup.eq(Outcome.NO_SENSOR)]
        m.d.comb += [
            arbiter.core_idle.eq(core.idle),
            arbiter.packet_done.eq(core.o.valid & core.o.ready & core.o.payload.last),
            arbiter.hold.eq(commands.hold),
            arbiter.release.eq(commands.release),
            arbiter.closed.eq(replier.closed | ~steady),
            arbiter.link_active.eq(receiver.o.valid | buffer.o.valid),
            cutter.wanted.eq(replier.cutting & steady),
            cutter.index.eq(commands.request.argument),
            replier.cut.eq(cutter.done),
            replier.overrun.eq(cutter.overrun),
            replier.empty.eq(buffer.empty),
            replier.window.eq(time.window),
            replier.seen.eq(camera.seen),
            replier.heartbeat.eq(camera.heartbeat),
            camera.epoch.eq(replier.epoch),
        ]
        if design.gate:
            m.d.comb += core.gate_bypass.eq(commands.gate_bypass)
            m.d.comb += core.gate_threshold.eq(commands.gate_threshold)
        self._share_link(m, buffer.i, core, replier, commands.answer, arbiter.free)
        return m

    def _clock_the_camera(self, m: Module, divider: int) -> None:
        if divider == 1:
            m.d.comb += self.xclk.eq(ClockSignal())
            return
        clocks = Signal(range(divider // 2))
        m.d.sync += clocks.eq(clocks + 1)
        with m.If(clocks == divider // 2 - 1):
            m.d.sync += [clocks.eq(0), self.xclk.eq(~self.xclk)]

    def _control(
        self, m: Module, sensor: Sensor, time: Timebase, replier: Replier, frame_starts: Value
    ) -> SensorControl:
        m.submodules.sensor = control = SensorControl(sensor, self._clock_hz)
        wiring.connect(m, replier.sensor, control.host)
        for source, sink, names in (
            (time, control, ("quarter", "stretch", "millisecond")),
            (self, control, ("scl_i", "sda_i")),
            (control, self, ("scl_o", "sda_o", "reset_n")),
        ):
            m.d.comb += [getattr(sink, name).eq(getattr(source, name)) for name in names]
        m.d.comb += control.frame_starts.eq(frame_starts)
        return control

    def _tag(
        self, m: Module, sensor: Sensor, control: SensorControl, time: Timebase, arbiter: Arbiter
    ) -> Value:
        """The bytes of the ``Tag``. The sensor's settings cannot change while a frame owes its packet."""
        ticks = Signal.like(time.ticks)
        with m.If(arbiter.free):
            m.d.sync += ticks.eq(time.ticks)
        live = Cat(ticks, control.exposure_rows, control.gain_code, arbiter.filming)
        fixed = bytes(build_tag(self._design, sensor, self._clock_hz))
        return Cat(live, Const(int.from_bytes(fixed, "little"), 8 * len(fixed))[len(live) :])

    def _share_link(
        self, m: Module, link: stream.Interface, core: Core, replier: Replier, ask: Value, free: Value
    ) -> None:
        """An answer goes between packets, after those of every frame that began before its command."""
        geometry = self._design.geometry
        shape = geometry.width, geometry.height, geometry.pixel_bits
        answer = bytes(protocol.Description(*shape, self._design.gate))
        asked, answering, index = Signal(), Signal(), Signal(range(len(answer)))
        m.d.comb += [replier.free.eq(free & ~answering), replier.o.ready.eq(link.ready)]
        with m.If(answering):
            m.d.comb += [link.valid.eq(1), link.payload.eq(Array(answer)[index])]
            with m.If(link.ready):
                m.d.sync += [index.eq(index + 1), answering.eq(index != len(answer) - 1)]
        with m.Elif(replier.has_link):
            m.d.comb += [link.valid.eq(replier.o.valid), link.payload.eq(replier.o.payload)]
        with m.Else():
            m.d.comb += [link.valid.eq(core.o.valid), link.payload.eq(core.o.payload.data)]
            m.d.comb += core.o.ready.eq(link.ready)
            with m.If(asked & free & ~replier.request.busy):
                m.d.sync += [asked.eq(0), answering.eq(1), index.eq(0)]
        with m.If(ask):
            m.d.sync += asked.eq(1)


def build_status(design: Design, clock_hz: float) -> Status:
    """A status with only the fields that never change."""
    left, top = design.corner or (0, 0)
    return Status(
        clock_hz=round(clock_hz),
        sensor=design.sensor.fingerprint if design.sensor else 0,
        strip_columns=design.strip_columns(clock_hz),
        invert_pclk=design.polarity.pclk,
        invert_href=design.polarity.href,
        invert_vsync=design.polarity.vsync,
        yuv=design.yuv is not None,
        cropped=design.corner is not None,
        left=left,
        top=top,
    )


def build_tag(design: Design, sensor: Sensor, clock_hz: float) -> Tag:
    """A tag with only the fields that never change."""
    row_s, (_, top) = sensor.row_s(clock_hz), design.corner or (0, 0)
    is_rolling = sensor.picture.shutter == "rolling"
    # A rolling shutter ends a row's exposure as it reads the row, and a global one a row before it reads any.
    lead_rows = (design.geometry.height - 1) / 2 if is_rolling else -top - 1
    flags = is_rolling * TagFlag.ROLLING | (sensor.gain.law == "doubling") * TagFlag.DOUBLING_GAIN
    return Tag(0, 0, 0, flags, TICK_CLOCKS / clock_hz, row_s, lead_rows * row_s, 1 / sensor.gain.scale)
