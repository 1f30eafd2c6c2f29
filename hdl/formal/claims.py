"""Named assertions and covers around a part, for SymbiYosys."""

from collections.abc import Iterable

from amaranth import Assert, Assume, Cat, Cover, Fragment, Module, ResetSignal, Signal, Value
from amaranth.asserts import Initial
from amaranth.hdl import ShapeLike, ValueLike
from amaranth.lib.stream import Interface
from amaranth.lib.wiring import Component, In

from starfold.hdl.streams import taps


class Claims:
    """What must hold of ``part``, whose inputs are left free, in every clock after the first.

    The first clock has a reset if ``from_reset``, and any later one may. Elaborating the part here gives
    the claims the signals that it makes in ``elaborate``.
    """

    def __init__(self, part: Component, *, from_reset: bool = True) -> None:
        self.m = Module()
        self.m.submodules.part = Fragment.get(part, None)
        ports = part.signature.flatten(part)
        self.free = [Value.cast(value) for _, member, value in ports if member.flow == In]
        if from_reset:
            self.m.d.comb += Assume(ResetSignal() | ~Initial())

    def always(self, name: str, *conditions: Value, when: ValueLike = 1) -> None:
        self._add(name, Assert(Initial() | ~Cat(when).any() | Cat(*conditions).all()))

    def assume(self, name: str, *conditions: Value) -> None:
        self._add(name, Assume(Cat(*conditions).all()))

    def cover(self, name: str, condition: Value) -> None:
        self._add(name, Cover(~Initial() & condition))

    def past(self, value: Value, clocks: int = 1) -> Value:
        """``value`` as it was ``clocks`` ago, or zero if there was a reset since."""
        return taps(self.m, value, clocks, name="past")[clocks]

    def constant(self, shape: ShapeLike) -> Signal:
        """Any value, which changes only at a reset."""
        choice = Signal(shape)
        chosen = Signal(shape, reset_less=True)
        self.free.append(choice)
        with self.m.If(ResetSignal()):
            self.m.d.sync += chosen.eq(choice)
        return chosen

    def one_of(self, name: str, states: Iterable[Value]) -> None:
        self.always(name, sum(states) == 1)

    def handshake(self, name: str, stream: Interface) -> None:
        """What is offered stays until it is taken, and nothing is offered straight after a reset."""
        stalled, payload = self.past(stream.valid & ~stream.ready), Cat(stream.payload)
        self.always(f"{name}_holds", stream.valid, payload == self.past(payload), when=stalled)
        running = Signal()
        self.m.d.sync += running.eq(1)
        self.always(f"{name}_resets", running, when=stream.valid)
        self.cover(f"{name}_is_stalled_and_taken", stalled & stream.ready)

    def _add(self, name: str, statement: object) -> None:
        # A statement has no name in Amaranth, but the solver's report gives its module's.
        self.m.submodules[name] = module = Module()
        module.d.comb += statement
