"""A block RAM of running sums."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from starfold.hdl.streams import taps

#: Clocks from an address to its write: RAM, output register, lower half of the sum, upper half.
WRITE_DELAY = 4


class Accumulator(wiring.Component):
    """``add`` adds ``pixel`` to the word at ``address``, and ``clear`` zeroes it; one of them each clock.

    Two clocks after ``peek``, ``word`` shows the word at that clock's address, and holds it until the next
    ``peek`` or ``add``. A peek does not see the last ``WRITE_DELAY`` writes, and nor does an add see such
    recent clears. Adds to one address must be at least ``spacing`` clocks apart: only closer ones cost
    forwarding logic. The RAM's contents after reset, and what it reads during a write, do not matter.
    """

    def __init__(self, depth: int, *, pixel_bits: int, word_bits: int, spacing: int) -> None:
        inputs = {"address": In(range(depth)), "pixel": In(pixel_bits), "add": In(1), "clear": In(1)}
        super().__init__(inputs | {"peek": In(1), "word": Out(word_bits)})
        self.spacing = spacing
        # Yosys saves one iCE40 RAM at these depths by decoding addresses in logic, which costs 10% in speed.
        depth = 1024 if 512 < depth < 1024 else depth
        # The attribute tells Yosys not to spend logic on reads that collide with a write.
        self.ram = Memory(shape=word_bits, depth=depth, init=[], attrs={"no_rw_check": 1})
        self.read = self.ram.read_port()
        self.write = self.ram.write_port()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.ram = self.ram
        split = len(self.pixel)
        # Each list is indexed by the clocks since the operation came in.
        self.addresses = addresses = taps(m, self.address, WRITE_DELAY, name="address", reset_less=True)
        self.writes = writes = taps(m, self.add | self.clear, WRITE_DELAY, name="write")
        clears = taps(m, self.clear, 3, name="clear", reset_less=True)
        pixels = taps(m, self.pixel, 2, name="pixel", reset_less=True)

        capture = Signal()
        stored = Signal.like(self.word, reset_less=True)
        m.d.comb += [self.read.addr.eq(self.address), self.word.eq(stored)]
        m.d.sync += capture.eq(self.add | self.peek)
        with m.If(capture):
            m.d.sync += stored.eq(self.read.data)

        lower = Signal(split, reset_less=True)
        carry = Signal(reset_less=True)
        upper = Signal(len(stored) - split, reset_less=True)
        total = Signal.like(stored)

        # Where an add `age` clocks older went to the same address, its result replaces the RAM's.
        old_lower, old_upper, self.forwarded = stored[:split], upper, {}
        if self.spacing <= WRITE_DELAY:
            totals = taps(m, total, WRITE_DELAY - 1, name="total", reset_less=True)
            for age in range(WRITE_DELAY, self.spacing - 1, -1):
                same = writes[age] & (addresses[age] == self.address)
                self.forwarded[age] = hits = taps(m, same, 3, name=f"hit_{age}", reset_less=True)
                old_lower = Mux(hits[2], totals[age - 2][:split] if age > 1 else lower, old_lower)
                old_upper = Mux(hits[3], totals[age - 1][split:], old_upper)

        m.d.sync += [
            Cat(lower, carry).eq(old_lower + pixels[2]),
            upper.eq(stored[split:]),
            total.eq(Mux(clears[3], 0, Cat(lower, old_upper + carry))),
        ]
        m.d.comb += [
            self.write.addr.eq(addresses[WRITE_DELAY]),
            self.write.data.eq(total),
            self.write.en.eq(writes[WRITE_DELAY]),
        ]
        return m
