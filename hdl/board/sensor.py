"""Set an image sensor up, and then serve the host's reads and writes of its registers."""

from amaranth import Array, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from starfold.hdl.board import i2c
from starfold.sensors.description import Sensor, Write
from starfold.status import Outcome

#: How long the reset pin is low, and how long the sensor then has to wake.
RESET_MS = 2

#: The host's side. While it holds ``claim`` and sees ``granted``, it may ``start`` a transfer, and nothing
#: else changes the results.
ACCESS = wiring.Signature(
    {
        **{name: Out(1) for name in ("claim", "start", "read")},
        **{name: Out(16) for name in ("register", "value")},
        **{name: In(1) for name in ("granted", "done", "stretched")},
        **{"setup": In(3), "outcome": In(3), "address": In(7), "data": In(16)},
    }
)


class SensorControl(wiring.Component):
    """Reset the sensor, check its identity, and once it is ready write its start-up list, until that works.

    ``exposure_rows`` and ``gain_code`` follow all that is written to their registers, by the list or by the
    host. ``steady`` says that a frame which starts now was exposed with them; it counts the frames after a
    write by ``frame_starts``. The strobes are those of ``Timebase``.
    """

    def __init__(self, sensor: Sensor, clock_hz: float) -> None:
        self._sensor, self._writes = sensor, sensor.start_up(clock_hz)
        strobes = {name: In(1) for name in ("quarter", "stretch", "millisecond", "frame_starts")}
        settings = {"exposure_rows": Out(16), "gain_code": Out(16), "steady": Out(1)}
        super().__init__(i2c.PINS | strobes | settings | {"reset_n": Out(1), "host": In(ACCESS)})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        bus, host = self._sensor.i2c, self.host
        m.submodules.master = master = i2c.Master(bus.register_bits, bus.value_bits)
        m.d.comb += [getattr(master, name).eq(getattr(self, name)) for name in ("scl_i", "sda_i")]
        m.d.comb += [self.scl_o.eq(master.scl_o), self.sda_o.eq(master.sda_o)]
        m.d.comb += [master.quarter.eq(self.quarter), master.stretch.eq(self.stretch)]

        # Each step's wait comes before it, and the last step is only a wait.
        program, checks = self._program()
        transfers = [*(write[:2] for write in program), (0, 0)]
        waits = [RESET_MS, *(write.wait_ms for write in program)]
        step, choice = Signal(range(len(transfers))), Signal(range(len(bus.addresses)))
        waited, is_up = Signal(range(max(waits) + 2)), Signal()
        # The first strobe may come at once, so a wait takes one more than its milliseconds.
        due = waited == Array(wait and wait + 1 for wait in waits)[step]
        with m.If(self.millisecond):
            m.d.sync += waited.eq(waited + 1)

        with m.FSM() as fsm:
            with m.State("reset"), m.If(due):
                m.d.sync += [waited.eq(0), self.reset_n.eq(1)]
                m.next = "wait"
            with m.State("wait"), m.If(due):
                m.next = "start"
            with m.State("start"):
                with m.If(step == len(transfers) - 1):
                    m.d.sync += is_up.eq(1)
                    m.next = "serve"
                with m.Else():
                    m.d.comb += master.start.eq(1)
                    m.next = "transfer"
            with m.State("transfer"), m.If(master.done):
                m.d.sync += host.setup.eq(master.outcome)
                for index, (expected, fault) in checks.items():
                    with m.If((step == index) & (master.data != expected) & (master.outcome == Outcome.OK)):
                        m.d.sync += host.setup.eq(fault)
                m.next = "judge"
            with m.State("judge"):
                m.d.sync += [step.eq(step + 1), waited.eq(0)]
                with m.If(host.setup == Outcome.OK):
                    m.next = "wait"
                with m.Else():
                    m.next = "serve"
            with m.State("serve"):
                m.d.comb += [host.granted.eq(1), master.start.eq(host.start)]
                with m.If(~is_up & ~host.claim & self.millisecond):
                    m.d.sync += [step.eq(0), waited.eq(0), self.reset_n.eq(0)]
                    with m.If(host.setup == Outcome.NO_ANSWER):
                        m.d.sync += choice.eq(Mux(choice == len(bus.addresses) - 1, 0, choice + 1))
                    m.next = "reset"

        serving = fsm.ongoing("serve")
        registers, values = (Array(column)[step] for column in zip(*transfers, strict=True))
        m.d.sync += [
            master.register.eq(Mux(serving, host.register, registers)),
            master.value.eq(Mux(serving, host.value, values)),
            master.read.eq(Mux(serving, host.read, step.matches(*checks))),
        ]
        m.d.comb += [master.address.eq(Array(bus.addresses)[choice]), host.address.eq(master.address)]
        m.d.comb += [getattr(host, name).eq(getattr(master, name)) for name in ("done", "outcome", "data")]
        m.d.comb += host.stretched.eq(master.stretched)
        self._follow(m, master, is_up)
        return m

    def _program(self) -> tuple[list[Write], dict[int, tuple[int, Outcome]]]:
        """The set-up's steps. Those in the table are reads, with what each must find and the fault if not."""
        bus = self._sensor.i2c
        steps = [Write(bus.identity_register, 0), *bus.reset]
        checks = {0: (bus.identity, Outcome.WRONG_IDENTITY)}
        if bus.ready_register is not None and bus.ready is not None:
            checks[len(steps)] = bus.ready, Outcome.NOT_READY
            steps.append(Write(bus.ready_register, 0))
        return [*steps, *self._writes], checks

    def _follow(self, m: Module, master: i2c.Master, is_up: Signal) -> None:
        """Keep a copy of the exposure and the gain, and count the frames until a write has taken effect."""
        exposure, gain = self._sensor.exposure, self._sensor.gain
        unsettled = Signal(range(exposure.delay_frames + 1))
        m.d.sync += self.steady.eq(is_up & (unsettled == 0))
        with m.If(self.frame_starts & (unsettled != 0)):
            m.d.sync += unsettled.eq(unsettled - 1)
        with m.If(master.done & ~master.read & (master.outcome == Outcome.OK)):
            m.d.sync += unsettled.eq(exposure.delay_frames)
            for copy, registers in (self.exposure_rows, exposure.registers), (self.gain_code, gain.registers):
                for place, register in enumerate(reversed(registers)):
                    with m.If(master.register == register):
                        m.d.sync += copy.word_select(place, len(master.value)).eq(master.value)
