"""The host's end of a board's serial link."""

import errno
import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Protocol

from starfold import protocol
from starfold.errors import InputError, require
from starfold.files.recording import Damage, read_packets
from starfold.packet import END, Packet
from starfold.protocol import Command, Description
from starfold.support.progress import progress

#: The longest that one read waits, and so the longest that ``stop`` goes unnoticed.
_POLL_S = 0.05
#: A board answers once the frame that it is folding has ended, or it has lost patience with it.
_ANSWER_S = protocol.PATIENCE_S + 0.5
#: An upload goes in pieces that take at most a tenth of a second, so that it can be stopped.
_PIECE_S, _PIECE_BYTES, _WRITE_TIMEOUT_S = 0.1, 4096, 5.0
#: A wait is prolonged by the time that bytes take on the wire, up to this many: several packets' worth.
_SLOW_BYTES = 1 << 16
#: Far more than any board's packet.
_LONGEST_BYTES = 1 << 24

_HELLO = protocol.command(Command.HELLO)
_Item = Packet | Description | Damage


class Port(Protocol):
    """The part of pyserial's ``Serial`` that a link uses."""

    @property
    def in_waiting(self) -> int: ...
    def read(self, size: int) -> bytes: ...
    def write(self, data: bytes) -> object: ...
    def close(self) -> None: ...


class LinkClosed(Exception):
    """Nothing more will come. The message says why, and is empty after ``Link.stop``."""


def open_port(name: str, baud: int) -> Port:
    """Open a serial port by its name, or by one of pyserial's URLs."""
    serial = require("serial", "capture")
    try:
        port: Port = serial.serial_for_url(
            name, baud, timeout=_POLL_S, write_timeout=_WRITE_TIMEOUT_S, exclusive=True
        )
    except (OSError, ValueError, OverflowError) as error:
        code = getattr(error, "errno", None)
        if code == errno.ENOENT:
            found = [port.device for port in require("serial.tools.list_ports", "capture").comports()]
            cause = f"there is no such port; try {', '.join([*found, 'sim: for a simulated board'])}"
        elif os.path.isfile(name):
            cause = "it is a file, not a serial port; `starfold solve` reads recordings"
        elif code == errno.EACCES:
            cause = "permission denied; on Linux, join the group that owns the port (often dialout)"
        elif code in (errno.EAGAIN, errno.EBUSY):
            cause = "another program is using it"
        else:
            cause = os.strerror(code) if isinstance(code, int) else str(error)
        raise InputError(f"{name}: cannot open it: {cause}") from error
    return port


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
        self._port, self._on_damage, self._timeout_s, self._clock = port, on_damage, timeout_s, clock
        self._byte_s = protocol.BITS_A_BYTE / baud
        self._items: deque[_Item] = deque()
        self._unfinished = bytearray()
        self._received, self._received_at = 0, clock()
        self._has_packet = self._is_stopped = False
        self._why_closed: str | None = None

    def stop(self) -> None:
        """Close the link once the bytes that have already arrived are read. Safe in a signal handler."""
        self._is_stopped = True

    def receive(self) -> Packet:
        """The next packet. Once a board is known to be there, even a long burst of noise is waited out."""
        wait_s = self._timeout_s
        while wait_s > 0:
            for item in self._listen(wait_s):
                if isinstance(item, Packet):
                    return item
            wait_s = self._received_at + self._timeout_s - self._clock() if self._has_packet else 0

        # Whether the board answers tells a silent camera from a silent board.
        with suppress(LinkClosed):
            self._write(_HELLO)
        for item in self._listen(min(self._timeout_s, _ANSWER_S)):
            if isinstance(item, Packet):
                return item
            if isinstance(item, Description):
                raise self._timed_out("packet", is_answering=True)
        raise self._timed_out("packet")

    def ask(self, command: bytes) -> Description:
        """Send a command, again if need be, and return its answer. Packets before that are passed over."""
        return self._exchange(command)[1]

    def upload(self, command: bytes) -> Packet | None:
        """Send a picture, with the camera held off, and return its packet unless that is lost or damaged."""
        self.ask(protocol.command(Command.HOLD))
        size = min(round(_PIECE_S / self._byte_s), _PIECE_BYTES)
        with progress("uploading", len(command), "B") as bar:
            for start in range(0, len(command), size):
                if self._is_stopped:
                    raise LinkClosed
                self._write(piece := command[start : start + size])
                bar.update(len(piece))
        # The answer follows the picture's packet, so it also shows when none is coming.
        first, _ = self._exchange(_HELLO)
        return first if isinstance(first, Packet) else None

    def _exchange(self, command: bytes) -> tuple[_Item, Description]:
        """The first thing to come after a command, and the command's answer."""
        tries, first = max(int(self._timeout_s / _ANSWER_S), 1), None
        for _ in range(tries):
            self._write(command)
            for item in self._listen(self._timeout_s / tries):
                first = first or item
                if isinstance(item, Description):
                    return first, item
        raise self._timed_out("answer")

    def _listen(self, seconds: float) -> Iterator[_Item]:
        """Yield what comes for this long."""
        deadline, received, is_late = self._clock() + seconds, self._received, False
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
            is_late = self._clock() > deadline + min(self._received - received, _SLOW_BYTES) * self._byte_s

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
            self._received, self._received_at = self._received + len(chunk), self._clock()
        for index, piece in enumerate(chunk.split(bytes([END]))):
            if self._unfinished and (index or len(self._unfinished) > _LONGEST_BYTES):
                self._finish()
            self._unfinished += piece

    def _finish(self) -> None:
        """Take the bytes since the last ``END`` as one message."""
        wire = bytes(self._unfinished)
        self._unfinished.clear()
        answer = Description.parse(wire)
        self._items.extend([answer] if answer else read_packets([wire, bytes([END])]))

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
            hint = "the board answers, so check the camera, raise --timeout or use --send PICTURE"
        elif self._has_packet:
            hint = "check the board's power, and both wires of its serial link"
        elif self._received:
            hint = f"{self._received:,} bytes came, so check that --baud is what the board was built for"
        else:
            hint = "check the port, --baud and that the bitstream is loaded (starfold build --program)"
        return LinkClosed(f"no {awaited} in {self._timeout_s:g} s; {hint}")
