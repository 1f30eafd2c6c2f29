"""The link's timing, on a scripted port with a clock of its own, and with a simulated board."""

from collections import deque
from contextlib import closing
from itertools import repeat

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from starfold import protocol, reference
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.hdl.board.design import Design
from starfold.host import upload
from starfold.host.link import Link, LinkClosed
from starfold.protocol import Command, Description
from starfold.sim.engines.board import FASTEST_BAUD, SimulatedBoard
from starfold.status import Status

GEOMETRY = Geometry(40, 12, (6, 7))
PICTURE = np.random.default_rng(0).integers(0, 4096, (12, 40))
PACKETS = [bytes(reference.packet(PICTURE, GEOMETRY, frame=frame)) for frame in range(4)]
ANSWER = bytes(Description(40, 12, 12, "row"))


class ScriptedPort:
    """Each read gives the next chunk, and takes its time on the wire. An empty one takes 50 ms."""

    def __init__(self, chunks, baud=3_000_000):
        self.chunks, self.baud, self.now, self.damage = deque(chunks), baud, 0.0, []
        self.link = Link(self, self.damage.append, baud=baud, timeout_s=1, clock=lambda: self.now)

    @property
    def in_waiting(self):
        return len(self.chunks[0]) if self.chunks else 0

    def read(self, size):
        chunk = self.chunks.popleft() if self.chunks else b""
        self.now += 10 * len(chunk) / self.baud or 0.05
        return chunk

    def write(self, data):
        pass

    def frames(self):
        frames = []
        with pytest.raises(LinkClosed) as self.closed:
            while True:
                frames.append(self.link.receive().frame)
        return frames


def pieces(wire, size):
    return [wire[start : start + size] for start in range(0, len(wire), size)]


@given(st.lists(st.binary(max_size=60), min_size=4, max_size=4), st.integers(1, 700))
def test_noise_between_packets_costs_none_however_the_bytes_are_cut_up(noises, size):
    wire = b"".join(noise + packet + ANSWER for noise, packet in zip(noises, PACKETS, strict=True))
    port = ScriptedPort(pieces(wire, size))
    assert port.frames() == [0, 1, 2, 3]
    assert sum(damage.length for damage in port.damage) == len(b"".join(noises).replace(b"\xc0", b""))


def test_a_packet_may_take_longer_than_the_timeout_on_a_slow_link():
    port = ScriptedPort(pieces(PACKETS[0][20:] + PACKETS[1], 1), baud=300)
    assert port.link.receive().frame == 1
    assert port.now > 10


def test_endless_noise_times_out_unless_a_board_has_been_heard():
    noise = [bytes(3000)] * 500
    stranger = ScriptedPort([*noise, PACKETS[0]])
    assert stranger.frames() == []
    assert "--baud is what the board was built for" in str(stranger.closed.value)
    assert ScriptedPort([PACKETS[0], *noise, PACKETS[1]]).frames() == [0, 1]


def test_a_board_that_falls_silent_in_mid_packet_times_out_and_the_rest_is_counted():
    port = ScriptedPort([PACKETS[0], PACKETS[1][:100]])
    assert port.frames() == [0]
    assert "check the board's power" in str(port.closed.value)
    assert [(damage.length, damage.was_packet) for damage in port.damage] == [(99, True)]
    assert 2 <= port.now < 2.3


def test_a_bitstream_that_gives_no_status_is_refused_but_one_damaged_status_is_asked_for_again():
    with pytest.raises(LinkClosed, match="bitstream is too old to give its status; build it again"):
        ScriptedPort([ANSWER] * 9).link.survey()
    status = Status(command=Command.STATUS)
    port = ScriptedPort([bytes(status)[:-3] + ANSWER, PACKETS[0] + bytes(status) + ANSWER])
    assert (port.link.survey()[1], port.frames()) == (status, [0])


def test_a_stop_still_delivers_all_that_has_arrived():
    port = ScriptedPort(pieces(b"".join(PACKETS), 100))
    port.link.stop()
    assert (port.frames(), str(port.closed.value)) == ([0, 1, 2, 3], "")


@pytest.mark.parametrize("spoilt_byte", [None, 1, 2, 300], ids=["sound", "version", "command", "pixel"])
def test_an_upload_is_never_mistaken_for_a_frame_of_the_running_camera(spoilt_byte, monkeypatch):
    spoilt = [] if spoilt_byte is None else [spoilt_byte]
    with closing(SimulatedBoard(Design(GEOMETRY, "row", baud=FASTEST_BAUD), repeat(PICTURE[::-1]))) as board:
        write = board.write

        def spoil_once(data):
            data = bytearray(data)
            if len(data) > 500 and spoilt:
                data[spoilt.pop()] ^= 0x10
            write(bytes(data))

        monkeypatch.setattr(board, "write", spoil_once)
        link = Link(board, pytest.fail, baud=FASTEST_BAUD, timeout_s=0.01, clock=board.clock)
        link.receive()
        link.ask(protocol.command(Command.HELLO))
        reply = upload.fold_on_board(link, PICTURE, GEOMETRY.pixel_bits)
        assert (reply.gate, bytes(reply)) == (Gate(kind="row"), bytes(upload.expected_reply(PICTURE, reply)))
        after = link.receive()
        assert bytes(after) == bytes(upload.expected_reply(PICTURE[::-1], after))
