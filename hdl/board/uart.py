"""A UART with eight data bits, no parity and one stop bit."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out


def _phase(clocks_per_bit: float) -> tuple[int, int]:
    """The width and step of an accumulator that carries once a bit, to within 0.1%.

    Unlike a counter, it needs no whole number of clocks a bit: 25 MHz makes 3 Mbaud.
    """
    bits = int(clocks_per_bit).bit_length() + 9
    return bits, round((1 << bits) / clocks_per_bit)


class Transmitter(wiring.Component):
    """Send the bytes of ``i`` on ``tx``, back to back."""

    i: In(stream.Signature(8))
    tx: Out(1, init=1)

    def __init__(self, clocks_per_bit: float) -> None:
        self._bits, self._step = _phase(clocks_per_bit)
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        phase, tick = Signal(self._bits), Signal()
        m.d.sync += Cat(phase, tick).eq(phase + self._step)

        # The stop bit is the highest one set, so the register is empty just when the byte has left.
        shifter = Signal(9)
        m.d.comb += self.i.ready.eq(tick & (shifter == 0))
        with m.If(tick & (shifter != 0)):
            m.d.sync += Cat(self.tx, shifter).eq(shifter)
        with m.Elif(tick & self.i.valid):
            m.d.sync += Cat(self.tx, shifter).eq(Cat(0, self.i.payload, 1))
        return m


class Receiver(wiring.Component):
    """Yield the bytes that arrive on ``rx``, which may be asynchronous. One with no stop bit is left out."""

    rx: In(1, init=1)
    o: Out(stream.Signature(8, always_ready=True))

    def __init__(self, clocks_per_bit: float) -> None:
        self._bits, self._step = _phase(clocks_per_bit)
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        line, before = Signal(init=1), Signal(init=1)
        m.submodules.synchroniser = FFSynchronizer(self.rx, line, init=1)
        m.d.sync += [before.eq(line), self.o.valid.eq(0)]

        # Half a bit, less the half clock by which an edge is seen late and the half by which a carry is.
        half_bit = min((1 << self._bits - 1) + self._step, (1 << self._bits) - 1)
        phase, tick, remaining = Signal(self._bits), Signal(), Signal(range(11))
        m.d.sync += Cat(phase, tick).eq(Mux(remaining == 0, half_bit, phase) + self._step)
        with m.If(remaining == 0):
            with m.If(before & ~line):
                m.d.sync += remaining.eq(10)
        with m.Elif(tick):
            m.d.sync += remaining.eq(remaining - 1)
            with m.If((remaining == 10) & line):
                m.d.sync += remaining.eq(0)  # a glitch, not a start bit
            with m.Elif(remaining == 1):
                m.d.sync += self.o.valid.eq(line)
            with m.Else():
                m.d.sync += self.o.payload.eq(Cat(self.o.payload[1:], line))
        return m
