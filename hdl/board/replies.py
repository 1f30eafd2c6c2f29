"""Carry out the commands that a status answers, and send it."""

from amaranth import Array, Cat, Const, Module, ResetInserter, Signal
from amaranth.build import Platform
from amaranth.hdl import ValueLike
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.crc.catalog import CRC16_IBM_3740
from amaranth.lib.wiring import In, Out

from starfold import status
from starfold.hdl.board.commands import REQUEST
from starfold.hdl.board.raster import SEEN
from starfold.hdl.board.sensor import ACCESS
from starfold.packet import END
from starfold.protocol import Command
from starfold.status import Status


class Replier(wiring.Component):
    """Answer each ``request`` with ``bytes(Status(...))`` on ``o``. ``build`` has the fixed fields.

    It waits for the link to be ``free`` of packets, and then ``has_link`` until its last byte is taken. It
    keeps the camera ``closed`` to the core for a transfer on the bus or a strip. A strip also waits for an
    ``empty`` buffer, and is given up, with no more pixels, if the host says anything meanwhile.
    """

    def __init__(self, build: Status) -> None:
        self._build = build
        inputs = {name: In(1) for name in ("free", "empty", "heartbeat", "window", "cut", "overrun")}
        outputs = {name: Out(1) for name in ("has_link", "closed", "cutting", "epoch")}
        ports = {"request": In(REQUEST), "sensor": Out(ACCESS), "seen": In(SEEN)}
        data = {"septets": In(stream.Signature(status.SEPTET)), "o": Out(stream.Signature(8))}
        super().__init__(inputs | outputs | ports | data)

    def elaborate(self, platform: Platform | None) -> Module:
        m = Module()
        request, sensor, o = self.request, self.sensor, self.o
        command, rate = Signal.like(request.command), Signal(status.FIELDS["pixel_rate"])
        beat, last_beat, abandoned = Signal(), Signal(), Signal()
        m.submodules.heartbeat = FFSynchronizer(self.heartbeat, beat)
        m.d.sync += [last_beat.eq(beat), abandoned.eq(abandoned | request.interrupted)]
        m.d.comb += [sensor.register.eq(request.argument), sensor.value.eq(request.value)]
        m.d.comb += sensor.read.eq(command == Command.READ)

        # The CRC is of the bytes as they leave, since the camera's fields may change at any time.
        is_body = Signal()
        m.submodules.crc = crc = ResetInserter(~self.has_link)(CRC16_IBM_3740(data_width=8).create())
        m.d.comb += [crc.data.eq(o.payload[: status.SEPTET]), crc.valid.eq(o.valid & o.ready & is_body)]
        fields = self._fields(command=command, pixel_rate=rate)
        ending = Array([*fields, *_septets(crc.crc), END])
        index = Signal(range(len(ending)))
        with m.If(o.ready):
            m.d.sync += o.valid.eq(0)

        def send(byte: ValueLike, *, body: ValueLike) -> None:
            m.d.sync += [o.valid.eq(1), o.payload.eq(byte), is_body.eq(body)]

        with m.FSM() as fsm:
            with m.State("idle"):
                m.d.sync += [command.eq(request.command), rate.eq(0), index.eq(0), abandoned.eq(0)]
                with m.If(request.valid):
                    m.next = "claim"
            with m.State("claim"), m.If(sensor.granted):
                with m.If(command != Command.STATUS):
                    m.d.sync += self.closed.eq(1)
                    m.next = "wait"
                with m.Elif(self.window):
                    m.next = "measure"
            with m.State("measure"):
                m.d.sync += rate.eq(rate + (beat ^ last_beat))
                with m.If(self.window):
                    m.next = "wait"
            with m.State("wait"), m.If(self.free & (self.empty | (command != Command.STRIP))):
                m.d.sync += self.has_link.eq(1)
                send(END, body=0)
                with m.If(command == Command.STRIP):
                    m.next = "strip"
                with m.Elif(command == Command.STATUS):
                    m.next = "recite"
                with m.Else():
                    m.d.sync += sensor.start.eq(1)
                    m.next = "transfer"
            with m.State("transfer"):
                m.d.sync += sensor.start.eq(0)
                with m.If(sensor.done):
                    m.next = "recite"
            with m.State("strip"):
                m.d.comb += [self.cutting.eq(1), self.septets.ready.eq(~o.valid)]
                with m.If(self.septets.valid & ~o.valid):
                    send(self.septets.payload, body=1)
                with m.If(self.cut | abandoned):
                    m.next = "recite"
            with m.State("recite"), m.If(~o.valid):
                send(ending[index], body=index < len(fields))
                m.d.sync += index.eq(index + 1)
                with m.If(index == len(ending) - 1):
                    m.next = "finish"
            with m.State("finish"), m.If(~o.valid):
                m.d.sync += [self.has_link.eq(0), self.closed.eq(0), self.epoch.eq(~self.epoch)]
                m.next = "idle"
        m.d.comb += [request.busy.eq(~fsm.ongoing("idle")), sensor.claim.eq(request.busy)]
        return m

    def _fields(self, **own: ValueLike) -> list[ValueLike]:
        sensor, seen = self.sensor, self.seen
        live = {
            **own,
            **{name: seen[name] for name in SEEN.members},
            **{name: getattr(sensor, name) for name in ("setup", "outcome", "stretched", "address")},
            **{"argument": self.request.argument, "value": sensor.data, "overrun": self.overrun},
        }
        return _septets(
            Cat(
                Cat(live[name], Const(0, bits))[:bits]
                if name in live
                else Const(getattr(self._build, name), bits)
                for name, bits in status.FIELDS.items()
            )
        )


def _septets(word: Signal) -> list[ValueLike]:
    return [word[start : start + status.SEPTET] for start in range(0, len(word), status.SEPTET)]
