"""``starfold capture`` on pseudo-terminals, which stand in for a serial port, and on the simulated board."""

import json
import os
import re
import select
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from starfold import protocol, reference
from starfold.cli import live, ports
from starfold.cli.inputs import Failure
from starfold.files.recording import read_packets
from starfold.gating import Gate
from starfold.geometry import Geometry
from starfold.packet import Fault, Packet
from starfold.protocol import Command, Description
from starfold.sim.engines.board import SimulatedBoard
from starfold.sim.scenes import sky
from starfold.sky import attitude

tty = pytest.importorskip("tty", reason="this system has no pseudo-terminals")
termios = pytest.importorskip("termios")

SMALL = Geometry(40, 12, (6, 7))
SMALL_BOARD = ("sim:", "--size", "40x12", "--moduli", "6,7", "--pixel-bits", "12", "--baud", "15000000")
PICTURE = np.random.default_rng(0).integers(0, 4096, (12, 40)).astype(np.uint16)
PACKETS = [bytes(reference.packet(PICTURE, SMALL, frame=frame)) for frame in range(200)]


def recorded(name="out.sfm"):
    return list(read_packets([Path(name).read_bytes()]))


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)


def holds(path, wire):
    return lambda: path.exists() and path.read_bytes().endswith(wire)


class Terminal:
    """The board's end of a pseudo-terminal, whose other end is the port ``name``."""

    def __init__(self):
        self.board, self._port = os.openpty()
        tty.setraw(self._port)
        self.name, self.script = os.ttyname(self._port), lambda: None

    def is_open(self):
        return termios.tcgetattr(self._port)[2] & termios.CLOCAL

    def write(self, data):
        while data:
            data = data[os.write(self.board, data) :]

    def expect(self, wire):
        heard = b""
        while wire not in heard and select.select([self.board], [], [], 20)[0]:
            heard += os.read(self.board, 4096)

    def unplug(self):
        if self.board is not None:
            os.close(self.board)
            os.close(self._port)
        self.board = None


@pytest.fixture
def terminal(monkeypatch):
    """Its ``script`` runs once the port is open, since opening a port discards what was waiting."""
    terminal, open_port = Terminal(), ports.open_port
    thread = threading.Thread(target=lambda: terminal.script(), daemon=True)

    def open_and_start(*arguments):
        port = open_port(*arguments)
        thread.start()
        return port

    monkeypatch.setattr(ports, "open_port", open_and_start)
    yield terminal
    if thread.ident:
        thread.join(20)
    terminal.unplug()


@contextmanager
def capturing(terminal, path, wire, *options):
    """Run the command as a shell would, and repeat a packet until it shows that the port is open."""
    command = [sys.executable, "-m", "starfold.cli", "capture", terminal.name, "-o", path, "--timeout", "600"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*command, *options], start_new_session=True, **pipes) as process:
        try:
            wait_until(terminal.is_open)
            wait_until(lambda: terminal.write(wire) or time.sleep(0.3) or path.exists())
            yield process
            process.wait(60)
        finally:
            process.kill()


def test_every_good_frame_survives_a_late_join_and_damaged_and_lost_bytes(starfold, terminal):
    flipped = PACKETS[2][:50] + bytes([PACKETS[2][50] ^ 4]) + PACKETS[2][51:]
    noise = np.random.default_rng(1).bytes(3000)
    stream = [
        PACKETS[0][90:],
        PACKETS[1],
        flipped,
        PACKETS[3],
        PACKETS[4][:-20],
        PACKETS[5],
        noise,
        PACKETS[6],
    ]
    terminal.script = lambda: terminal.write(b"".join(stream))
    outcome = starfold("capture", terminal.name, "-o", "out.sfm", "--frames", 4)
    assert outcome.status == 0
    assert Path("out.sfm").read_bytes() == b"".join(PACKETS[frame] for frame in (1, 3, 5, 6))
    assert "4 frames received; 2 frames lost on the link; 3," in outcome.err


def test_unplugging_keeps_the_frames(starfold, terminal, tmp_path):
    def script():
        terminal.write(PACKETS[0] + PACKETS[1] + PACKETS[2][:100])
        wait_until(holds(tmp_path / "out.sfm", PACKETS[1]))
        terminal.unplug()

    terminal.script = script
    outcome = starfold("capture", terminal.name, "-o", "out.sfm", "--timeout", 60)
    assert (outcome.status, Path("out.sfm").read_bytes()) == (1, PACKETS[0] + PACKETS[1])
    assert "unplugged" in outcome.err
    assert "2 frames received" in outcome.err


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_keeps_the_frames(terminal, tmp_path, stop):
    path = tmp_path / "out.sfm"
    with capturing(terminal, path, PACKETS[0]) as process:
        terminal.write(PACKETS[1] + PACKETS[2][:100])
        wait_until(holds(path, PACKETS[1]))
        process.send_signal(stop)
        messages = process.communicate(timeout=60)[1]
    assert (process.returncode, recorded(path)[-1].frame) == (0, 1)
    assert f"{len(recorded(path))} frames received" in messages
    assert "Traceback" not in messages


@pytest.mark.parametrize(
    "reply, hint",
    [
        (b"", "that the bitstream is loaded"),
        (b"\xf0\xe0\x00\xc0" * 50, "--baud is what the board was built for"),
        (bytes(Description(40, 12, 12, "row")), "the board answers, so check the camera"),
    ],
)
def test_a_port_with_no_packets_times_out_with_a_hint(starfold, terminal, reply, hint):
    Path("out.sfm").write_bytes(b"older")
    terminal.script = lambda: (terminal.expect(protocol.command(Command.HELLO)), terminal.write(reply))
    outcome = starfold("capture", terminal.name, "-o", "out.sfm", "--overwrite", "--timeout", 0.7)
    assert (outcome.status, outcome.err.count("\n"), Path("out.sfm").read_bytes()) == (2, 1, b"older")
    assert hint in outcome.err


def test_a_command_that_is_lost_is_sent_again(starfold, terminal):
    def script():
        terminal.expect(protocol.gate_command(None) * 2)
        terminal.write(PACKETS[0] + bytes(Description(40, 12, 12, "row")) + PACKETS[1])

    terminal.script = script
    outcome = starfold("capture", terminal.name, "-o", "out.sfm", "--no-gate", "--frames", 1, "--timeout", 6)
    assert (outcome.status, Path("out.sfm").read_bytes()) == (0, PACKETS[1])
    assert "none lost" in outcome.err


@pytest.mark.parametrize(
    "gate, options, cause",
    [
        (None, ["--gate"], "built with --no-gate"),
        ("row", ["--gate-kind", "area"], "has the row gate; build it again with --gate-kind area"),
        ("area", ["--gate-kind", "row"], "has the area gate"),
        (None, ["--send", "wide.npy"], "wide.npy: it is 41x12, but the board takes 40x12"),
    ],
)
def test_what_the_board_was_not_built_for_is_refused(starfold, terminal, gate, options, cause):
    np.save("wide.npy", np.ones((12, 41), int))
    answer = bytes(Description(40, 12, 12, gate))
    terminal.script = lambda: (terminal.expect(protocol.command(Command.HELLO)), terminal.write(answer))
    outcome = starfold("capture", terminal.name, "-o", "out.sfm", *options)
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert cause in outcome.err


def test_a_camera_of_the_wrong_size_is_explained_once(starfold, terminal):
    flagged = bytes(replace(Packet.parse(PACKETS[0]), faults=Fault.SHORT_LINE))
    terminal.script = lambda: terminal.write(flagged * 3)
    outcome = starfold("capture", terminal.name, "-o", "out.sfm", "--frames", 3)
    assert (outcome.status, outcome.err.count("SHORT_LINE; the board takes 40x12")) == (1, 1)


def test_a_slow_decoder_costs_no_frame_and_solves_the_latest(starfold, terminal, monkeypatch, tmp_path):
    def solve_late(self, request):
        wait_until(holds(tmp_path / "out.sfm", PACKETS[-1]))
        return Failure("out.sfm", "too slow", getattr(request, "number", None))

    monkeypatch.setattr(live.LiveSolver, "_ask", solve_late)
    monkeypatch.setattr(live, "BACKLOG", 20)
    terminal.script = lambda: terminal.write(b"".join(PACKETS))
    outcome = starfold("capture", terminal.name, "-o", "out.sfm", "--frames", 200, "--fov", 5, "--json")
    assert Path("out.sfm").read_bytes() == b"".join(PACKETS)
    assert [record["frame"] for record in outcome.records][-20:] == list(range(180, 200))
    assert f"{200 - len(outcome.records)} of the frames came too fast" in outcome.err


def test_attitudes_print_as_frames_arrive_and_survive_ctrl_c(terminal, tmp_path, photograph):
    wire = bytes(reference.packet(photograph(80, 20, 10), Geometry(800, 800, (26, 31), 16), Gate()))
    with capturing(terminal, tmp_path / "out.sfm", wire, "--fov", "4.58", "--json") as process:
        first = json.loads(process.stdout.readline())
        os.killpg(process.pid, signal.SIGINT)
        rest, messages = process.stdout.readlines(), process.stderr.read()
    assert (first["ra_deg"], first["dec_deg"]) == pytest.approx((80, 20), abs=0.01)
    assert (process.returncode, 1 + len(rest)) == (0, len(recorded(tmp_path / "out.sfm")))
    assert messages.count("\n") == 1


@pytest.mark.parametrize("fov_deg, status, noun", [(4.58, 0, "stars"), (9, 1, "spots")])
def test_the_focus_is_shown_with_or_without_an_attitude(starfold, terminal, fov_deg, status, noun):
    geometry, sigmas = Geometry(800, 800, (47, 49), 16), (0.7, 1.5)
    for frame, sigma in enumerate(sigmas):
        rng = np.random.default_rng(0)
        light = sky.light(sky.scene(rng, replace(sky.REFERENCE_CAMERA, psf_sigma=sigma)))
        picture = sky.digitise(sky.expose(light, rng), rng, pixel_bits=16)
        with Path("sky.sfm").open("ab") as file:
            file.write(bytes(reference.packet(picture, geometry, Gate(kind="area"), frame)))
    terminal.script = lambda: terminal.write(Path("sky.sfm").read_bytes())
    outcome = starfold("capture", terminal.name, "--fov", fov_deg, "--frames", 2)
    shown = re.findall(rf"focus +(\d+) {noun}, spot width (\S+) px", outcome.out)
    assert (outcome.status, [int(count) >= 4 for count, _ in shown]) == (status, [True, True]), outcome.out
    assert [float(width) for _, width in shown] == pytest.approx(sigmas, rel=0.25)


def test_a_decoder_that_dies_is_reported_and_the_frames_are_kept(starfold, terminal, monkeypatch):
    monkeypatch.setattr(sys, "executable", shutil.which("false"))
    terminal.script = lambda: terminal.write(PACKETS[0])
    outcome = starfold("capture", terminal.name, "-o", "out.sfm", "--frames", 1, "--fov", 5)
    assert (outcome.status, Path("out.sfm").read_bytes()) == (2, PACKETS[0])
    assert "the decoder stopped" in outcome.err


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="this system has no device that is always full")
def test_a_full_disk_gets_one_line(starfold, terminal):
    terminal.script = lambda: terminal.write(PACKETS[0])
    outcome = starfold("capture", terminal.name, "-o", "/dev/full")
    assert (outcome.status, outcome.err) == (
        2,
        "starfold: /dev/full: cannot write it: No space left on device\n",
    )


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (["no-such-port", "-o", "out.sfm"], "there is no such port"),
        ([__file__, "-o", "out.sfm"], "it is a file, not a serial port"),
        ([".", "-o", "out.sfm"], "cannot open it"),
        (["sim:x", "-o", "out.sfm"], "the simulated boards are"),
        (["sim:"], "nothing to do"),
        (["sim:", "-o", "gone/out.sfm"], "there is no folder"),
        (["sim:", "-o", "out.sfm", "--json"], "need --fov"),
        (["sim:", "-o", "out.sfm", "--no-gate", "--threshold", 9], "--no-gate switches off"),
        (["sim:", "--send", "gone.png"], "gone.png"),
        (["no-such-port", "-o", "out.sfm", "--moduli", "6,7"], "--moduli is for sim: only"),
        ([*SMALL_BOARD, "-o", "out.sfm", "--threshold", 4096], "beyond the board's 12 bits"),
    ],
)
def test_bad_usage_gets_one_line(starfold, arguments, cause):
    outcome = starfold("capture", *arguments)
    assert (outcome.status, Path("out.sfm").exists()) == (2, False)
    assert cause in outcome.err.splitlines()[-1]


def test_the_simulated_board_sees_the_sky(starfold):
    outcome = starfold("capture", "sim:", "-o", "out.sfm", "--fov", 4.58, "--frames", 2, "--json")
    assert (outcome.status, [packet.frame for packet in recorded()]) == (0, [0, 1])
    truth = sky.scene(np.random.default_rng(0)).matrix
    for record, slew_deg in zip(outcome.records, (0, 0.033), strict=True):
        found = attitude.from_pointing(record["ra_deg"], record["dec_deg"], record["roll_deg"])
        assert attitude.error_deg(found, truth)[0] == pytest.approx(slew_deg, abs=0.002)


@pytest.mark.parametrize(
    "options, gate",
    [([], Gate(kind="row")), (["--no-gate"], None), (["--threshold", 192], Gate(192, kind="row"))],
)
def test_the_gate_is_set_at_run_time_for_the_camera_and_for_uploads(starfold, options, gate):
    assert starfold("capture", *SMALL_BOARD, "-o", "out.sfm", *options).status == 0
    assert [packet.gate for packet in recorded()] == [gate] * 3

    Path("out.sfm").unlink()
    np.save("a.npy", PICTURE)
    np.save("b.npy", PICTURE[::-1] << 3)
    outcome = starfold(
        "capture", *SMALL_BOARD, "-o", "out.sfm", "--send", "a.npy", "--send", "b.npy", *options
    )
    expected = [reference.packet(each, SMALL, gate, n) for n, each in enumerate([PICTURE, PICTURE[::-1]])]
    assert (outcome.status, outcome.out.count("bit-exact")) == (0, 2)
    assert Path("out.sfm").read_bytes() == b"".join(map(bytes, expected))
    assert "b.npy: its counts are divided by 8" in outcome.err


def test_a_wrong_reply_fails_the_check(starfold, monkeypatch):
    other, picture_command = PICTURE.copy(), protocol.picture_command
    other[8, 9] ^= 1
    monkeypatch.setattr(protocol, "picture_command", lambda _, bits: picture_command(other, bits))
    np.save("a.npy", PICTURE)
    outcome = starfold("capture", *SMALL_BOARD, "--send", "a.npy", "--no-gate")
    assert (outcome.status, outcome.out) == (1, "")
    assert "a.npy: the board differs from the reference: lane 0 (modulus 6), row 2, column 3" in outcome.err


@pytest.mark.parametrize("spoilt, status", [(2, 0), (3, 2)])
def test_an_upload_that_the_link_damages_is_tried_three_times(starfold, monkeypatch, spoilt, status):
    write, left = SimulatedBoard.write, list(range(spoilt))

    def lose_a_byte(self, data):
        write(self, data[:500] + data[501:] if len(data) > 500 and left and left.pop() >= 0 else data)

    monkeypatch.setattr(SimulatedBoard, "write", lose_a_byte)
    np.save("a.npy", PICTURE)
    outcome = starfold("capture", *SMALL_BOARD, "--send", "a.npy")
    assert (outcome.status, outcome.err.count("the picture was damaged")) == (status, spoilt)
