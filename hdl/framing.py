"""Check a video stream's framing, so that the parts behind it see only whole lines."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from starfold.geometry import Geometry
from starfold.hdl import streams
from starfold.hdl.counters import Countdown, Tally
from starfold.packet import Fault

#: The fewest clocks to wait for a line too many. Otherwise it is one line's time, which covers blanking.
MIN_WATCH = 64


class Framer(wiring.Component):
    """Pass on each frame up to its last pixel or its first fault, and then ``report`` on it.

    Beats outside a frame are strays, and are swallowed. If they follow a sound frame closely, its report
    waits: whole lines of them mean that it was too long, unless they make up a whole frame, which lost its
    start and counts as dropped. A frame starts only when the last report has been taken and the parts
    behind are ``empty``; ``idle`` says so. ``i.ready`` is a register, and stays high through a frame.

    It is in one of these ``states`` at a time. Each is a register with its own equation, since decoding
    the state of an FSM would cost the iCE40 its clock target.

    ========== ====================================== ====================================================
    State      Meaning                                Next
    ========== ====================================== ====================================================
    recovering The parts behind are being read out    idle, once they are ``empty``. Reset leads here
    idle       Ready for a frame                      starting, on a beat with ``first``
    starting   A frame's first beat is checked        skipping if it has ``skip``; else inside, or ended
    skipping   A dropped frame is counted             recovering, after two clocks
    inside     The frame's other beats are checked    ended, at its last beat or its first fault
    ended      ``o`` shows the beat with ``end``      watching
    watching   Waiting to see a line too many         judged, after a line's time, a fault or a new start
    judged     The faults are final                   reporting
    reporting  ``report`` is offered                  recovering, once it is taken
    ========== ====================================== ====================================================
    """

    #: Clocks from a beat on ``i`` to the same beat on ``o``.
    latency = 2

    def __init__(self, geometry: Geometry, *, pixels_per_clock: int = 1) -> None:
        self.geometry, self.pixels_per_clock = geometry, pixels_per_clock
        super().__init__(
            {
                "i": In(streams.pixels(geometry.pixel_bits, pixels_per_clock, marks=streams.UNCHECKED)),
                "o": Out(streams.pixels(geometry.pixel_bits, pixels_per_clock)),
                "report": Out(streams.reports()),
                "empty": In(1),
                "idle": Out(1),
            }
        )
        self.beats = -(-geometry.width // pixels_per_clock)
        self.watch_clocks = max(geometry.width, MIN_WATCH)
        self.column = Countdown(self.beats)
        self.row = Countdown(geometry.height)

        self.beat = Signal(self.i.payload.shape(), reset_less=True)
        self.starts = Signal()  # `beat` starts a frame now
        self.continues = Signal()  # `beat` is any other beat
        self.held = Signal()  # `beat` will start a frame once the core is idle
        self.next_waits = Signal()  # a start of frame is held, or waits at the input
        self.inside = Signal()  # a frame has started and not ended
        self.watching = Signal()
        self.judged = Signal()
        self.skips = Signal(2)  # a skip came one, or two, clocks ago
        self.owing = Signal()  # from a frame's end until its report is taken
        self.recovering = Signal(init=1)  # from then until the parts behind are empty
        self.missed = Signal()  # strays made up a whole frame, which is yet to be counted
        self.faults = {fault: Signal(name=str(fault.name).lower()) for fault in Fault}

    @property
    def states(self) -> dict[str, Value]:
        """Whether it is in each state of the table. The proofs show that just one is high."""
        return {
            "recovering": self.recovering,
            "idle": self.idle,
            "starting": self.starts,
            "skipping": self.skips[0] | self.skips[1],
            "inside": self.inside,
            "ended": self.o.valid & self.o.p.end,
            "watching": self.watching,
            "judged": self.judged,
            "reporting": self.report.valid,
        }

    @property
    def report_latency(self) -> int:
        """Clocks from a sound frame's last beat to its ``report``, if no further beat is offered."""
        return self.latency + self.watch_clocks + 2

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        self._admit(m)
        self._check(m)
        self._judge(m)
        self._count(m)
        return m

    def _admit(self, m: Module) -> None:
        i, held = self.i, self.held
        first, other = i.valid & i.p.first, i.valid & ~i.p.first
        with m.If(i.ready):
            m.d.sync += self.beat.eq(i.payload)
        m.d.sync += [
            self.starts.eq(self.idle & (held | i.ready & first)),
            self.continues.eq(i.ready & other),
            held.eq(~self.idle & (held | i.ready & first)),
            self.next_waits.eq(~self.idle & (held | first)),
            self.idle.eq(Mux(self.idle, ~(held | i.ready & first), self.recovering & self.empty)),
        ]
        # Pausing at a frame's end keeps the next start outside, so that its frame runs without a stall.
        closing = other & i.p.last & self.inside & self.row.last
        wanted = Mux(i.ready, ~(first & ~self.idle | closing), self.idle | other & ~held)
        m.d.sync += i.ready.eq(wanted & ~(self.missed & self.owing))

    def _check(self, m: Module) -> None:
        m.submodules.column, m.submodules.row = column, row = self.column, self.row
        beat, faults = self.beat, self.faults
        take = self.starts | self.continues & self.inside
        skip, cut = self.starts & beat.skip, self.inside & self.next_waits
        done = (beat.last != column.last) | beat.overrun | beat.skip | column.last & row.last
        m.d.comb += [
            column.step.eq(take),
            # The row can be counted a clock late, which is faster, unless a line is a single beat.
            row.step.eq(self.o.valid & self.o.p.last if self.beats > 1 else take),
            column.restart.eq(self.recovering),
            row.restart.eq(self.recovering),
        ]
        m.d.sync += [
            self.inside.eq(Mux(take, ~done, self.inside & ~cut)),
            self.o.valid.eq(take & ~skip | cut),
        ]
        for fault, seen in (
            (Fault.SHORT_LINE, take & beat.last & ~column.last),
            (Fault.LONG_LINE, take & ~beat.last & column.last),
            (Fault.SHORT_FRAME, take & beat.skip & ~beat.last | cut),
            (Fault.LONG_FRAME, take & beat.skip & beat.last),
            (Fault.OVERRUN, take & beat.overrun),
        ):
            m.d.sync += faults[fault].eq(seen | faults[fault] & ~self.recovering)

        # A line's last beat may have places beyond the picture's edge.
        used = ((self.geometry.width - 1) % self.pixels_per_clock + 1) * self.geometry.pixel_bits
        checked = Signal(self.o.payload.shape(), reset_less=True)
        m.d.sync += [
            checked.data.eq(Mux(column.last, beat.data[:used], beat.data)),
            checked.last.eq(column.last),
            checked.end.eq(done | cut),
        ]
        m.d.comb += self.o.payload.eq(checked)

    def _judge(self, m: Module) -> None:
        m.submodules.timer = timer = Countdown(self.watch_clocks)
        m.submodules.strays = strays = Countdown(self.geometry.height)
        report, watching, judged = self.report, self.watching, self.judged
        self.sound = sound = Signal()  # the last frame had no fault up to its last pixel
        self.stray_line = stray_line = Signal()
        strayed = Signal()
        next_came = Signal()

        ended, stray = self.states["ended"], self.continues & ~self.inside
        flawless = report.p.faults == 0
        whole_frame = stray_line & sound & strays.last
        decided = ~sound | next_came | whole_frame | timer.last & ~strayed
        m.d.comb += [
            timer.step.eq(1),
            timer.restart.eq(~watching),
            strays.step.eq(stray_line),
            strays.restart.eq(~sound),
            report.p.faults.eq(Cat(self.faults[fault] for fault in sorted(Fault))),
        ]
        m.d.sync += [
            strayed.eq(stray | strayed & ~self.starts),
            stray_line.eq(stray & self.beat.last),
            next_came.eq(self.next_waits),
            sound.eq(Mux(ended, flawless, sound & ~self.starts)),
            watching.eq(ended | watching & ~decided),
            self.missed.eq(whole_frame | self.missed & self.owing),
            judged.eq(watching & decided),
            report.valid.eq(judged | report.valid & ~report.ready),
            self.owing.eq(ended | self.owing & ~(report.valid & report.ready)),
        ]
        with m.If(watching & sound & stray_line):
            m.d.sync += self.faults[Fault.LONG_FRAME].eq(~strays.last)

    def _count(self, m: Module) -> None:
        m.submodules.frames = frames = Tally(len(self.report.p.frame))
        m.submodules.dropped = dropped = Tally(len(self.report.p.dropped))
        reported = self.report.valid & self.report.ready
        # A skip is counted two clocks late, to keep clear of a missed frame just before it.
        m.d.sync += self.skips.eq(Cat(self.starts & self.beat.skip, self.skips))
        lost = self.skips[-1] | self.missed & ~self.owing
        m.d.sync += [
            dropped.step.eq(lost),
            frames.step.eq(lost | reported),
            self.recovering.eq(reported | self.skips[-1] | self.recovering & ~self.empty),
        ]
        m.d.comb += [self.report.p.frame.eq(frames.count), self.report.p.dropped.eq(dropped.count)]
