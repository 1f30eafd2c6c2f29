"""An I²C master that reads and writes a device's registers."""

from enum import IntEnum
from typing import NamedTuple

from amaranth import Cat, Module, Signal, Value
from amaranth.build import Platform
from amaranth.hdl import ValueLike
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from starfold.status import Outcome

#: A device that was cut off in the middle of a byte lets go of the data line within this many clocks.
CLEARING_CLOCKS = 9
#: The bus's pins are open drain: a high ``_o`` lets its line go.
PINS = {"scl_i": In(1, init=1), "sda_i": In(1, init=1), "scl_o": Out(1, init=1), "sda_o": Out(1, init=1)}


class Check(IntEnum):
    """What the data line means at the end of a slot."""

    NOTHING = 0
    CLEARED = 1  # if high, go on to the start condition
    FREE = 2  # if low, the bus is stuck
    ADDRESS_TAKEN = 3
    BYTE_TAKEN = 4
    REGISTER_TAKEN = 5  # and then a read goes its own way
    DATA = 6
    READ_ENDS = 7
    STOPPED = 8  # if low, the bus is stuck


class Slot(NamedTuple):
    """One bit's time. Unless ``clocked``, the clock stays high, so a new ``level`` is a start or a stop."""

    level: ValueLike
    check: Check = Check.NOTHING
    clocked: bool = True


class Master(wiring.Component):
    """On ``start``, write ``value`` to ``register`` of the device at ``address``, or ``read`` it to ``data``.

    The inputs must hold until ``done``, which always comes and leaves both lines free; ``outcome`` then says
    how it went. A bit takes five ``quarter`` strobes. A device may hold the clock low, which sets
    ``stretched`` for good, until the second ``stretch`` strobe. One that holds the data line is clocked
    until it lets go. There must be no other master.
    """

    def __init__(self, register_bits: int, value_bits: int) -> None:
        request = {"address": In(7), "register": In(register_bits), "value": In(value_bits), "read": In(1)}
        result = {"done": Out(1), "outcome": Out(3), "data": Out(value_bits), "stretched": Out(1)}
        super().__init__(PINS | request | result | {name: In(1) for name in ("start", "quarter", "stretch")})

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        scl, sda = Signal(init=1), Signal(init=1)
        m.submodules.scl = FFSynchronizer(self.scl_i, scl, init=1)
        m.submodules.sda = FFSynchronizer(self.sda_i, sda, init=1)

        slots, places = self._program()
        step, level, clocked, check = Signal(range(len(slots))), Signal(), Signal(), Signal(Check)
        with m.Switch(step):
            for index, slot in enumerate(slots):
                with m.Case(index):
                    m.d.sync += [level.eq(slot.level), clocked.eq(slot.clocked), check.eq(slot.check)]

        waited, late = Signal(), Signal()
        m.d.sync += self.done.eq(0)

        def finish(outcome: Outcome | None = None) -> None:
            m.d.sync += [self.done.eq(1), self.sda_o.eq(1)]
            m.d.sync += [] if outcome is None else self.outcome.eq(outcome)
            m.next = "idle"

        with m.FSM():
            with m.State("idle"):
                m.d.sync += step.eq(0)
                with m.If(self.start):
                    m.d.sync += self.outcome.eq(Outcome.OK)
                    m.next = "fetch"
            with m.State("fetch"):
                m.d.sync += [waited.eq(1), late.eq(0)]
                m.next = "fall"
            with m.State("fall"), m.If(self.quarter):
                m.d.sync += self.scl_o.eq(~clocked)
                m.next = "drive"
            with m.State("drive"), m.If(self.quarter):
                m.d.sync += self.sda_o.eq(level)
                m.next = "rise"
            with m.State("rise"), m.If(self.quarter):
                m.d.sync += self.scl_o.eq(1)
                m.next = "high"
            with m.State("high"):
                with m.If(self.quarter):
                    # A stretch may end just before a strobe, so only two that find the clock high give it
                    # its whole time.
                    m.d.sync += [waited.eq(~scl), self.stretched.eq(self.stretched | ~scl)]
                    with m.If(scl & ~waited):
                        m.next = "check"
                with m.If(self.stretch):
                    m.d.sync += late.eq(1)
                    with m.If(late):
                        finish(Outcome.CLOCK_STUCK)
            with m.State("check"):
                m.d.sync += step.eq(step + 1)
                m.next = "fetch"
                with m.If(~sda & check.matches(Check.FREE, Check.STOPPED)):
                    finish(Outcome.DATA_STUCK)
                with m.Elif(check == Check.STOPPED):
                    finish()
                self._follow(m, check, sda, step, places)
        return m

    def _follow(self, m: Module, check: Signal, sda: Signal, step: Signal, places: dict[str, int]) -> None:
        """Take a bit of data, or jump to another part of the program."""
        with m.Switch(check):
            with m.Case(Check.CLEARED), m.If(sda):
                m.d.sync += step.eq(places["start"])
            with m.Case(Check.ADDRESS_TAKEN), m.If(sda):
                m.d.sync += [step.eq(places["stop"]), self.outcome.eq(Outcome.NO_ANSWER)]
            with m.Case(Check.BYTE_TAKEN, Check.REGISTER_TAKEN):
                with m.If(sda):
                    m.d.sync += [step.eq(places["stop"]), self.outcome.eq(Outcome.REFUSED)]
                with m.Elif(self.read & (check == Check.REGISTER_TAKEN)):
                    m.d.sync += step.eq(places["read"])
            with m.Case(Check.DATA):
                m.d.sync += self.data.eq(Cat(sda, self.data))
            with m.Case(Check.READ_ENDS):
                m.d.sync += step.eq(places["stop"])

    def _program(self) -> tuple[list[Slot], dict[str, int]]:
        """Every slot of a write and of a read, and where each part begins."""
        free, start = Slot(1, Check.FREE), Slot(0, clocked=False)
        byte = [Slot(1, Check.DATA)] * 8
        parts = {
            "clear": [*[Slot(1, Check.CLEARED)] * CLEARING_CLOCKS, free],
            "start": [start, *_send(Cat(0, self.address), Check.ADDRESS_TAKEN)],
            "register": _send(self.register, Check.REGISTER_TAKEN),
            "write": _send(self.value, Check.BYTE_TAKEN),
            "stop": [Slot(0), Slot(1, Check.STOPPED, clocked=False)],
            "read": [free, start, *_send(Cat(1, self.address), Check.ADDRESS_TAKEN)],
            "data": [*[*byte, Slot(0)] * (len(self.data) // 8 - 1), *byte, Slot(1, Check.READ_ENDS)],
        }
        slots: list[Slot] = []
        places = {}
        for name, part in parts.items():
            places[name] = len(slots)
            slots += part
        return slots, places


def _send(word: Value, last: Check) -> list[Slot]:
    """A word's bits from the highest, with a slot for the device's acknowledge after each byte."""
    slots = []
    for place in reversed(range(len(word))):
        slots.append(Slot(word[place]))
        if place % 8 == 0:
            slots.append(Slot(1, Check.BYTE_TAKEN if place else last))
    return slots
