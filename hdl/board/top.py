"""Put the system on a board's pins and clock."""

from amaranth import Cat, ClockDomain, ClockSignal, Instance, Module, Signal
from amaranth.build import Platform
from amaranth.lib import io, wiring
from amaranth.lib.cdc import ResetSynchronizer

from starfold.hdl.board.boards import Board
from starfold.hdl.board.pinout import Pinout
from starfold.hdl.board.system import Design, System

#: The iCE40's block RAMs read as zero for about 3 µs after configuration.
RESET_S = 20e-6


class Top(wiring.Component):
    """A bitstream's top level. Its only ports are the pins of ``pinout``, and it resets itself."""

    def __init__(self, board: Board, design: Design, pinout: Pinout) -> None:
        self._board, self._design, self._pinout = board, design, pinout
        super().__init__({})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.domains.sync = sync = ClockDomain()
        self._reset(m, sync, self._clock(m, sync))
        clock_hz = self._pinout.clock_mhz * 1e6
        m.submodules.system = system = System(self._design, clock_hz, spram=self._board.has_spram)
        for name, port in self._pinout.ports.items():
            m.submodules[f"{name}_pad"] = pad = io.Buffer(port.direction, port)
            signal = getattr(system, name)
            m.d.comb += signal.eq(pad.i) if port.direction == io.Direction.Input else pad.o.eq(signal)
        return m

    def _clock(self, m: Module, domain: ClockDomain) -> Signal:
        """Drive the domain's clock, and return whether that is steady."""
        oscillator, pll = self._pinout.oscillator, self._pinout.pll
        locked = Signal(init=1)
        if pll is None:
            m.submodules.oscillator = pad = io.Buffer("i", oscillator)
            m.d.comb += domain.clk.eq(pad.i)
        else:
            m.submodules.pll = Instance(
                "SB_PLL40_PAD",
                p_FEEDBACK_PATH="SIMPLE",
                p_DIVR=0,
                p_DIVF=pll[0],
                p_DIVQ=pll[1],
                p_FILTER_RANGE=1,  # for a reference below 17 MHz
                i_PACKAGEPIN=oscillator.io,
                i_RESETB=1,
                i_BYPASS=0,
                o_PLLOUTGLOBAL=domain.clk,
                o_LOCK=locked,
            )
        return locked

    def _reset(self, m: Module, domain: ClockDomain, locked: Signal) -> None:
        """Hold the domain in reset until its clock has been steady for a while."""
        m.domains.start = ClockDomain(local=True)
        m.d.comb += ClockSignal("start").eq(domain.clk)
        m.submodules.lock = ResetSynchronizer(~locked, domain="start")
        timer, done = Signal(range(round(RESET_S * self._pinout.clock_mhz * 1e6))), Signal()
        with m.If(~done):
            m.d.start += Cat(timer, done).eq(timer + 1)
        m.d.comb += domain.rst.eq(~done)
