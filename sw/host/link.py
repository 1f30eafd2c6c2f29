"""The host's end of a board's serial link."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from starfold import protocol
from starfold.files.recording import Damage, read_packets
from starfold.host.port import PIECE_BYTES, Port
from starfold.packet import END, Packet
from starfold.protocol import Command, Description
from starfold.status import Status
from starfold.support.progress import progress
from starfold.tag import Timeline

#: A board answers once the frame that it is folding has ended, or it has lost patience with it.
_ANSWER_S = protocol.PATIENCE_S + 0.5
#: An upload goes in pieces that take at most a tenth of a second, so that it can be stopped.
_PIECE_S = 0.1
#: A wait is prolonged by the time that bytes take on the wire, up to this many: several packets' worth.
_SLOW_BYTES = 1 << 16
#: A status may come damaged, or the board may first give up a strip that nobody waits for.
_SURVEYS = 3
#: Far more than any board's packet.
_LONGEST_BYTES = 1 << 24

_HELLO = protocol.command(Command.HELLO)
_Item = Packet | Description | Status | Damage


class LinkClosed(Exception):
    """Nothing more will come. The message says why, and is empty after ``Link.stop``."""


class NoFrames(LinkClosed):
    """The board answers, but ``what`` was wanted of its camera did not come."""

    def __init__(self, what: str) -> None:
        hint = "its wiring, --size and --invert-vsync, raise --timeout or use --send PICTURE"
        super().__init__(f"{what}; the board answers, so check the camera, {hint}")
        self.what = what


class Link:
    """Packets from a port, and commands to it. It writes nothing unless asked to, or the port is silent.

    ``on_damage`` is told of all bytes that are neither a packet nor an answer. Each method raises
    ``LinkClosed`` when the port has gone, has timed out, or was stopped.
    """

    def __init__(
        self,
        port: Port,
        on_damage: Callable[[Damage], None],
        *,
        baud: int,
        timeout_s: float,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._port, self._on_damage, self._timeout_s, self.clock = port, on_damage, timeout_s, clock
        self._byte_s = protocol.BITS_A_BYTE / baud
        self._items: deque[_Item] = deque()
        self._kept: deque[Packet] = deque()
        self._timeline = Timeline()
        self._unfinished = bytearray()
        self._received, self._received_at = 0, clock()
        self._has_packet = self._is_stopped = False
        self._why_closed: str | None = None

    def stop(self) -> None:
        """Close the link once the bytes that have already arrived are read. Safe in a signal handler."""
        self._is_stopped = True

    def allow(self, seconds: float) -> None:
        """Wait at least this long before timing out."""
        self._timeout_s = max(self._timeout_s, seconds)

    def receive(self) -> Packet:
        """The next packet. Once a board is known to be there, even a long burst of noise is waited out."""
        if self._kept:
            return self._kept.popleft()
        wait_s = self._timeout_s
        while wait_s > 0:
            for item in self._listen(wait_s):
                if isinstance(item, Packet):
                    return item
            wait_s = self._received_at + self._timeout_s - self.clock() if self._has_packet else 0

        # Whether the board answers tells a silent camera from a silent board.
        with suppress(LinkClosed):
            self._write(_HELLO)
        for item in self._listen(min(self._timeout_s, _ANSWER_S)):
            if isinstance(item, Packet):
                return item
            if isinstance(item, Description):
                raise self._timed_out("packet", is_answering=True)
        raise self._timed_out("packet")

    def peek(self) -> Packet:
        """The packet that ``receive`` will give next."""
        self._kept.appendleft(self.receive())
        return self._kept[0]

    def ask(self, command: bytes) -> Description:
        """Send a command, again if need be, and return its answer. Packets before that are passed over."""
        _, description = self._exchange(command)
        self._kept.clear()
        return description

    def survey(self) -> tuple[Description, Status]:
        """The board's description and its status.

        This and the next three methods keep the packets that come meanwhile for ``receive``, until a
        write or a strip makes them stale.
        """
        for _ in range(_SURVEYS):
            before, description = self._exchange(protocol.request(Command.STATUS) + _HELLO)
            for item in before:
                if isinstance(item, Status) and item.command == Command.STATUS:
                    return description, item
        raise LinkClosed("the board's bitstream is too old to give its status; build it again")

    def request(self, code: Command, argument: int = 0, value: int = 0) -> Status:
        """Send a command that a status answers, again if need be."""
        tries = max(int(self._timeout_s / _ANSWER_S), 1)
        for _ in range(tries):
            self._write(protocol.request(code, argument, value))
            for item in self._answers(self._timeout_s / tries):
                if isinstance(item, Status) and (item.command, item.argument) == (code, argument):
                    if code == Command.WRITE:
                        self._kept.clear()  # They were filmed with other settings.
                    return item
        raise self._timed_out("answer")

    def strip(self, index: int) -> Status | None:
        """Ask once for a strip of a snapshot. ``None`` says that it came damaged."""
        self._write(protocol.request(Command.STRIP, index))
        for item in self._answers(self._timeout_s):
            if isinstance(item, Status) and (item.command, item.argument) == (Command.STRIP, index):
                self._kept.clear()
                return item
            if isinstance(item, Damage) and not item.was_packet:
                self.survey()  # The rest of the strip goes by.
                return None
        self.survey()  # The board gives the strip up.
        raise NoFrames(f"no frame in {self._timeout_s:g} s")

    def pause(self, seconds: float) -> None:
        deadline = self.clock() + seconds
        while self.clock() < deadline:
            deque(self._answers(0), 0)

    def upload(self, command: bytes) -> Packet | None:
        """Send a picture, with the camera held off, and return its packet unless that is lost or damaged."""
        self.ask(protocol.command(Command.HOLD))
        size = min(round(_PIECE_S / self._byte_s), PIECE_BYTES)
        with progress("uploading", len(command), "B") as bar:
            for start in range(0, len(command), size):
                if self._is_stopped:
                    raise LinkClosed
                self._write(piece := command[start : start + size])
                bar.update(len(piece))
        # The answer follows the picture's packet, so it also shows when none is coming.
        before, _ = self._exchange(_HELLO)
        self._kept.clear()
        return before[0] if before and isinstance(before[0], Packet) else None

    def _exchange(self, command: bytes) -> tuple[list[_Item], Description]:
        """All that comes between a command and its answer, and the answer. The packets are also kept."""
        tries = max(int(self._timeout_s / _ANSWER_S), 1)
        before: list[_Item] = []
        for _ in range(tries):
            self._write(command)
            for item in self._listen(self._timeout_s / tries):
                if isinstance(item, Description):
                    return before, item
                if isinstance(item, Packet):
                    self._kept.append(item)
                before.append(item)
        raise self._timed_out("answer")

    def _answers(self, seconds: float) -> Iterator[_Item]:
        """Yield what comes for this long but the packets, which are kept."""
        for item in self._listen(seconds):
            if isinstance(item, Packet):
                self._kept.append(item)
            else:
                yield item

    def _listen(self, seconds: float) -> Iterator[_Item]:
        """Yield what comes for this long."""
        deadline, received, is_late = self.clock() + seconds, self._received, False
        while True:
            while self._items:
                item = self._items.popleft()
                self._has_packet |= isinstance(item, Packet)
                if isinstance(item, Damage):
                    self._on_damage(item)
                yield item
            if self._why_closed is not None:
                raise LinkClosed(self._why_closed)
            if is_late:
                return
            self._poll()
            is_late = self.clock() > deadline + min(self._received - received, _SLOW_BYTES) * self._byte_s

    def _poll(self) -> None:
        try:
            if self._is_stopped:
                deadline = time.monotonic() + _ANSWER_S
                while self._port.in_waiting and time.monotonic() < deadline:
                    self._read()
                self._close("")
            else:
                self._read()
        except OSError:
            self._close("the port has gone; was the board unplugged?")

    def _read(self) -> None:
        # Asking for more than is waiting would lose what is there if the port went away meanwhile.
        chunk = self._port.read(max(self._port.in_waiting, 1))
        if chunk:
            self._received, self._received_at = self._received + len(chunk), self.clock()
        for index, piece in enumerate(chunk.split(bytes([END]))):
            if self._unfinished and (index or len(self._unfinished) > _LONGEST_BYTES):
                self._finish()
            self._unfinished += piece

    def _finish(self) -> None:
        """Take the bytes since the last ``END`` as one message."""
        wire = bytes(self._unfinished)
        self._unfinished.clear()
        answer = Description.parse(wire) or Status.parse(wire)
        for item in [answer] if answer else read_packets([wire, bytes([END])]):
            if isinstance(item, Packet) and item.tag:
                item = replace(item, tag=self._timeline.unwrap(item.frame, item.tag))
            self._items.append(item)

    def _close(self, why: str) -> None:
        self._finish()
        self._why_closed = why

    def _write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise LinkClosed(f"cannot write to it ({error}); was the board unplugged?") from error

    def _timed_out(self, awaited: str, *, is_answering: bool = False) -> LinkClosed:
        for cut_off in read_packets([bytes(self._unfinished)]):
            if isinstance(cut_off, Damage):
                self._on_damage(cut_off)
        if is_answering:
            return NoFrames(f"no {awaited} in {self._timeout_s:g} s")
        if self._has_packet:
            hint = "check the board's power, and both wires of its serial link"
        elif self._received:
            hint = f"{self._received:,} bytes came, so check that --baud is what the board was built for"
        else:
            hint = "check the port, --baud and that the bitstream is loaded (starfold build --program)"
        return LinkClosed(f"no {awaited} in {self._timeout_s:g} s; {hint}")
