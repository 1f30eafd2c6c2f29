"""The queue in which a packet waits for the UART while the next frame is folded."""

from amaranth import Cat, ClockSignal, Instance, Module, Mux, Signal, Value
from amaranth.build import Platform
from amaranth.lib import memory, stream, wiring
from amaranth.lib.wiring import In, Out

#: The bytes in one single-port RAM of the iCE40 UltraPlus.
SPRAM_BYTES = 32_768


class PacketBuffer(wiring.Component):
    """A first-in, first-out queue of ``depth`` bytes in a single-port RAM.

    It takes a byte every cycle but the one in which it reads. With ``spram`` it uses an ``SB_SPRAM256KA``,
    which Amaranth's two-port FIFOs cannot, and leaves the block RAMs to the lanes.
    """

    i: In(stream.Signature(8))
    o: Out(stream.Signature(8))
    empty: Out(1)

    def __init__(self, depth: int, *, spram: bool = False) -> None:
        if spram and depth > SPRAM_BYTES:
            raise ValueError(f"one SPRAM holds {SPRAM_BYTES} bytes, not {depth}")
        self._depth, self._spram = depth, spram
        super().__init__()

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        head, tail = Signal(range(self._depth)), Signal(range(self._depth))
        level = Signal(range(self._depth + 1))
        read, fetched, write = Signal(), Signal(), Signal()

        m.d.sync += [read.eq((level != 0) & ~(read | fetched | self.o.valid)), fetched.eq(read)]
        m.d.sync += self.empty.eq(level == 0)
        m.d.comb += [self.i.ready.eq(~read & (level != self._depth)), write.eq(self.i.valid & self.i.ready)]
        with m.If(read | write):
            m.d.sync += level.eq(level + Mux(read, -1, 1))
        for strobe, pointer in (read, head), (write, tail):
            with m.If(strobe):
                m.d.sync += pointer.eq(pointer + 1)
                if self._depth != 1 << len(pointer):
                    with m.If(pointer == self._depth - 1):
                        m.d.sync += pointer.eq(0)

        address = Signal.like(head)
        m.d.comb += address.eq(Mux(read, head, tail))
        data = (self._single_port_ram if self._spram else self._block_ram)(m, address, write)
        with m.If(fetched):
            m.d.sync += [self.o.payload.eq(data), self.o.valid.eq(1)]
        with m.Elif(self.o.ready):
            m.d.sync += self.o.valid.eq(0)
        return m

    def _block_ram(self, m: Module, address: Signal, write: Signal) -> Value:
        m.submodules.ram = ram = memory.Memory(shape=8, depth=self._depth, init=[])
        writer, reader = ram.write_port(), ram.read_port()
        m.d.comb += [writer.addr.eq(address), writer.data.eq(self.i.payload), writer.en.eq(write)]
        m.d.comb += [reader.addr.eq(address), reader.en.eq(~write)]
        return reader.data

    def _single_port_ram(self, m: Module, address: Signal, write: Signal) -> Value:
        row, odd, was_odd, word = Signal(14), address[0], Signal(), Signal(16)
        m.d.comb += row.eq(address[1:])
        m.d.sync += was_odd.eq(odd)
        m.submodules.ram = Instance(
            "SB_SPRAM256KA",
            i_CLOCK=ClockSignal(),
            i_ADDRESS=row,
            i_DATAIN=self.i.payload.replicate(2),
            i_MASKWREN=Cat(~odd, ~odd, odd, odd),
            i_WREN=write,
            i_CHIPSELECT=1,
            i_STANDBY=0,
            i_SLEEP=0,
            i_POWEROFF=1,  # active low
            o_DATAOUT=word,
        )
        return word.word_select(was_odd, 8)
