"""One lane of the fold."""

from math import gcd

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out
from amaranth.utils import exact_log2

from starfold.geometry import Geometry
from starfold.hdl import streams
from starfold.hdl.accumulator import WRITE_DELAY, Accumulator
from starfold.hdl.counters import BucketCounter

#: Between folding and reading, in either order, the pending writes must land. An add or a clear reaches the
#: accumulator two clocks late.
TURN_CLOCKS = 2 + WRITE_DELAY


class FoldLane(wiring.Component):
    """Sum a pixel stream into a ``modulus`` × ``modulus`` grid, as ``reference.fold`` does.

    A frame may start once ``idle`` is high, and then never stalls. After its end, ``o`` yields the sums in
    row order, at up to one in three clocks, and they are cleared as they go. Uses one RAM of up to
    ``modulus ** 2`` words for each pixel of a beat.
    """

    def __init__(self, geometry: Geometry, modulus: int, *, pixels_per_clock: int = 1) -> None:
        self.banks = [
            Bank(geometry, modulus, start=start, stride=pixels_per_clock) for start in range(pixels_per_clock)
        ]
        i, o = (
            streams.pixels(geometry.pixel_bits, pixels_per_clock),
            streams.words(geometry.word_bits(modulus)),
        )
        super().__init__({"i": In(i), "o": Out(o), "idle": Out(1)})

    @property
    def latency(self) -> int:
        """Clocks from the beat with ``end`` to the first sum."""
        return Bank.latency + (len(self.banks) - 1).bit_length() * Adder.latency

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        for index, bank in enumerate(self.banks):
            m.submodules[f"bank_{index}"] = bank
            m.d.comb += [
                bank.i.valid.eq(self.i.valid),
                bank.i.p.data.eq(self.i.p.data.word_select(index, len(bank.i.p.data))),
                bank.i.p.last.eq(self.i.p.last),
                bank.i.p.end.eq(self.i.p.end),
            ]
        m.d.sync += self.idle.eq(Cat(bank.idle for bank in self.banks).all())

        sums = [bank.o for bank in self.banks]
        self.adders = []
        while len(sums) > 1:
            m.submodules[f"adder_{len(sums)}"] = adder = Adder(max(len(each.p.data) for each in sums[:2]))
            self.adders.append(adder)
            streams.join(m, sums.pop(0), adder.i[0])
            streams.join(m, sums.pop(0), adder.i[1])
            sums.append(adder.o)
        streams.join(m, sums[0], self.o)
        return m


class Bank(wiring.Component):
    """Fold the columns ``start``, ``start + stride``, ... of a picture, with the ports of ``FoldLane``.

    After reset it clears its RAM, by a read-out that shows nothing. Where the stride and the modulus share
    a power of two, only one bucket in that many gets any pixels, and the RAM holds just those.

    It is in one of these ``states`` at a time, each with registers of its own for the sake of speed.

    ======== ========================================== ================================================
    State    Meaning                                    Next
    ======== ========================================== ================================================
    due      The RAM has the address of the next sum    Once ``o`` is free: fetching, or after the final
                                                        sum, clearing. Reset leads here
    fetching That sum is read, shown and zeroed         due, after two clocks
    clearing The last zeroes reach the RAM              folding, after ``TURN_CLOCKS``
    folding  Pixels are added                           draining, on a pixel with ``end``
    draining The last additions reach the RAM           due, after ``TURN_CLOCKS``
    ======== ========================================== ================================================
    """

    #: Clocks from the pixel with ``end`` to the first sum: draining, due and fetching.
    latency = TURN_CLOCKS + 3

    def __init__(self, geometry: Geometry, modulus: int, *, start: int = 0, stride: int = 1) -> None:
        self.start, self.shared = start, gcd(modulus, stride & -stride)
        beats, period = -(-geometry.width // stride), modulus // gcd(modulus, stride)
        tiles = -(-beats // period) * -(-geometry.height // modulus)
        bits = geometry.pixel_bits + max((tiles - 1).bit_length(), 1)
        # A bucket comes round again along the line, or if lines are too short for that, `modulus` lines on.
        spacing = period if beats > period else modulus * beats
        self.position = BucketCounter(modulus, start=start, stride=stride)
        self.sums = Accumulator(
            modulus**2 // self.shared, pixel_bits=geometry.pixel_bits, word_bits=bits, spacing=spacing
        )
        i = streams.pixels(geometry.pixel_bits)
        super().__init__({"i": In(i), "o": Out(streams.words(bits)), "idle": Out(1)})

    @property
    def states(self) -> dict[str, Value]:
        """After ``elaborate``, a bit for each clock of each state. The proofs show that just one is high."""
        return {
            "due": self.due,
            "fetching": Cat(fetch & self.scanning for fetch in self.fetches[1:]),
            "clearing": Cat(turn & ~self.scanning for turn in self.turns[1:]),
            "folding": self.settled & ~self.scanning,
            "draining": Cat(turn & self.scanning for turn in self.turns[1:]),
        }

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.submodules.position = position = self.position
        m.submodules.sums = sums = self.sums
        i, o = self.i, self.o

        self.scanning = scanning = Signal(init=1)  # from a frame's end until its final sum is fetched
        self.wiping = wiping = Signal(init=1)  # this is the read-out after reset
        self.due = due = Signal(init=1)
        fetch = due & ~o.valid
        final = fetch & position.last_column & position.last_row
        self.fetches = fetches = streams.taps(m, fetch, 2, name="fetch")
        self.adds = adds = streams.taps(m, i.valid, 2, name="add")
        self.turns = turns = streams.taps(m, i.valid & i.p.end | final, TURN_CLOCKS, name="turn")
        self.settled = settled = Signal()

        m.d.sync += [
            position.step.eq(i.valid | fetch),
            position.new_row.eq(i.valid & (i.p.last | i.p.end) | fetch & position.last_column),
            scanning.eq(scanning & ~final | i.valid & i.p.end),
            due.eq(due & o.valid | scanning & (fetches[2] | turns[-1])),
            settled.eq(~scanning & (settled | turns[-1])),
            wiping.eq(wiping & ~settled),
            self.idle.eq(settled & ~o.valid & ~scanning),
            o.valid.eq(o.valid & ~o.ready | fetches[1] & ~wiping),
        ]
        kept = (position.address ^ self.start) & (self.shared - 1) == 0
        blank = Signal()
        with m.If(fetches[1]):
            m.d.sync += [o.p.last.eq(turns[1]), blank.eq(~kept)]
        m.d.comb += [
            position.new_frame.eq(turns[1]),
            position.scanning.eq(scanning),
            sums.address.eq(position.address >> exact_log2(self.shared)),
            sums.pixel.eq(streams.taps(m, i.p.data, 2, name="pixel", reset_less=True)[2]),
            sums.add.eq(adds[2]),
            sums.clear.eq(fetches[2] & kept),
            sums.peek.eq(fetch & kept),
            o.p.data.eq(Mux(blank, 0, sums.word)),
        ]
        return m


class Adder(wiring.Component):
    """Add two runs of words, at up to one word in two clocks."""

    #: Clocks from two words to their sum.
    latency = 1

    def __init__(self, bits: int) -> None:
        super().__init__({"i": In(streams.words(bits)).array(2), "o": Out(streams.words(bits + 1))})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        a, b = self.i
        take = a.valid & b.valid & ~self.o.valid
        total = Signal(self.o.payload.shape(), reset_less=True)
        m.d.comb += [a.ready.eq(take), b.ready.eq(take), self.o.payload.eq(total)]
        m.d.sync += self.o.valid.eq(take | self.o.valid & ~self.o.ready)
        with m.If(~self.o.valid):
            m.d.sync += [total.data.eq(a.p.data + b.p.data), total.last.eq(a.p.last)]
        return m
