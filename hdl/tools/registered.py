"""A wrapper in which to time a core on its own."""

from amaranth import Cat, ClockDomain, ClockSignal, DomainRenamer, Module, Signal
from amaranth.build import Platform
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out


class Registered(wiring.Component):
    """Put a flip-flop on each port of a core, as a design around it would, so that those paths are timed.

    The inputs form one shift register, since the small packages have too few pins.
    """

    def __init__(self, core: wiring.Component) -> None:
        self.core = core
        ports = [(member.flow, getattr(core, name)) for name, member in core.signature.members.items()]
        self.inputs = Cat(port for way, port in ports if way == In)
        self.outputs = Cat(port for way, port in ports if way == Out)
        super().__init__({"serial": In(1), "parallel": Out(len(self.outputs))})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        m.domains.inner = inner = ClockDomain()
        m.submodules.core = DomainRenamer("inner")(self.core)
        inputs = Signal(len(self.inputs) + 1, reset_less=True)
        outputs = Signal(len(self.outputs), reset_less=True)
        m.d.sync += [inputs.eq(Cat(self.serial, inputs)), outputs.eq(self.outputs)]
        m.d.comb += [
            inner.clk.eq(ClockSignal()),
            Cat(self.inputs, inner.rst).eq(inputs),
            self.parallel.eq(outputs),
        ]
        return m
