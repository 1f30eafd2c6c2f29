"""``starfold capture`` on a simulated board with a sensor. The quick tests use a tiny one of their own."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from starfold import read_sfm, reference
from starfold.files.pictures import read_picture
from starfold.files.recording import read_packets
from starfold.gating import Gate
from starfold.sim.engines import board
from starfold.sim.engines.sensors import chips, model, night
from starfold.sky import attitude

TINY = """
name = "tiny"
clock = { min_mhz = 10, max_mhz = 20 }
gain = { registers = [0x0205], min_code = 0, max_code = 48, law = "doubling", scale = 16 }

[picture]
width = 90
height = 20
bits = 10
shutter = "rolling"
row_clocks = 300
frame_rows = 50
yuv = "second"
invert_pclk = true
invert_href = true

[i2c]
addresses = [0x21, 0x30]
register_bits = 16
value_bits = 8
identity_register = 0x300A
identity = 0x76
reset = [[0x0103, 1, 1]]
ready_register = 0x0100
ready = 0
start = [[0x0100, 0x5A, 2], [0x0101, 3]]

[exposure]
registers = [0x0202, 0x0203]
min_rows = 1
max_rows = 1000
default_s = 0.001
"""
BOARD = ("sim:", "--sensor", "tiny.toml", "--size", "72x12", "--crop", "5,3", "--baud", 15_000_000)
WINDOW = np.s_[3:15, 5:77]
ROW_S = 300 / 15e6


class Behind:
    """What is behind the pins: the model, each frame that it filmed, and ways to make it misbehave."""

    def __init__(self):
        self.takes, self.changes, self.still = [], {}, None
        #: Registers from before the board was loaded. With them, the reset pin is not wired.
        self.left_running = {}
        self.lines = lambda now_s, scl, sda: (scl, sda)


@pytest.fixture
def behind(starfold, monkeypatch):
    Path("tiny.toml").write_text(TINY)
    behind, rng = Behind(), np.random.default_rng(0)

    class Watched(model.SensorModel):
        def __init__(self, chip, film):
            def noise(take):
                counts = rng.integers(1 << take.bits, size=(take.height, take.width))
                return counts if behind.still is None else behind.still

            def logged(take):
                behind.takes.append((take, (film if chip in chips.CHIPS.values() else noise)(take)))
                return behind.takes[-1][1]

            super().__init__(replace(chip, **behind.changes), logged)
            for register, value in behind.left_running.items():
                self._write(register, value)
            behind.model, behind.night = self, film

        def pins(self, now_s, scl, sda, reset_n):
            return super().pins(now_s, *behind.lines(now_s, scl, sda), reset_n or bool(behind.left_running))

    monkeypatch.setattr(model, "SensorModel", Watched)
    return behind


def check_recording(behind, window, exposure_s, gain, *, frames=3):
    """Each packet must hold the folds, the exposure and the gain of the frame that was filmed at its time."""
    packets = list(read_packets([Path("out.sfm").read_bytes()]))
    assert [packet.frame - packets[0].frame for packet in packets] == list(range(frames))
    for packet in packets:
        tag = packet.tag
        take, counts = min(behind.takes, key=lambda each: abs(each[0].time_s - tag.time_s))
        expected = reference.packet(counts[window], packet.geometry, packet.gate, packet.frame)
        assert bytes(packet) == bytes(replace(expected, dropped=packet.dropped, tag=tag))
        assert (tag.exposure_s, tag.gain) == pytest.approx((take.exposure_s, take.gain))
        assert (take.exposure_s, take.gain) == pytest.approx((exposure_s, gain), abs=tag.row_s / 2)
        # The model's time is that of the sensor's middle row, and the tag's that of the window's.
        rows = np.arange(take.height)
        middle_s = take.time_s + take.readout_s * (rows[window[0]].mean() / rows[-1] - 0.5)
        assert tag.time_s == pytest.approx(middle_s, abs=3e-6)


def test_a_board_sets_its_sensor_up_with_no_host(starfold, behind, monkeypatch):
    monkeypatch.setattr("starfold.cli.bring_up.prepare", lambda *_: None)
    monkeypatch.setattr(board.SimulatedBoard, "write", lambda *_: pytest.fail("the host spoke"))
    behind.changes = {"address": 0x30}
    assert starfold("capture", *BOARD, "-o", "out.sfm").status == 0
    check_recording(behind, WINDOW, 0.001, 1)
    assert (behind.model.registers[0x0100], behind.model.registers[0x0101]) == (0x5A, 3)


@pytest.mark.parametrize(
    "options, exposure_s, gain",
    [
        (["--exposure", 0.006, "--gain", 4], 0.006, 4),
        (["--gain", 7], 0.001, 8),
        (["--register", "0x0203=200"], 200 * ROW_S, 1),
    ],
)
def test_no_frame_is_tagged_with_a_setting_that_it_did_not_have(starfold, behind, options, exposure_s, gain):
    assert starfold("capture", *BOARD, "-o", "out.sfm", *options).status == 0
    check_recording(behind, WINDOW, exposure_s, gain)


def test_frames_that_are_let_through_too_soon_are_caught(starfold, behind, monkeypatch):
    late = [None] * 2
    next_frame = model.SensorModel.next_frame

    def a_slower_sensor(self, *arguments):
        late.append(self._exposing)
        self._exposing = late.pop(0)
        return next_frame(self, *arguments)

    monkeypatch.setattr(model.SensorModel, "next_frame", a_slower_sensor)
    starfold("capture", *BOARD, "-o", "out.sfm", "--exposure", 0.006)
    with pytest.raises(AssertionError):
        check_recording(behind, WINDOW, 0.006, 1)


def test_a_reset_that_waits_for_a_long_frame_does_not_undo_the_set_up(starfold, behind):
    behind.changes = {"restart": 0x0103, "finishes_frame": True}
    behind.left_running = {0x0100: 1, 0x0202: 0x03, 0x0203: 0xE8}
    assert starfold("capture", *BOARD, "-o", "out.sfm", "--gain", 2, "--frames", 20).status == 0
    assert behind.takes[0][0].exposure_s == pytest.approx(1000 * ROW_S)
    assert behind.model.registers[0x0101] == 3
    check_recording(behind, WINDOW, 0.001, 2, frames=20)


def test_registers_are_read_and_written(starfold, behind):
    outcome = starfold("capture", *BOARD, "--register", "0x300A", "--register", " 0XC0DB = 192")
    assert (outcome.status, outcome.out) == (0, "0x300a = 0x76 (118)\n0xc0db = 0xc0 (192)\n")
    assert behind.model.registers[0xC0DB] == 192


@pytest.mark.parametrize("spoilt", [0, 2])
def test_a_snapshot_equals_the_pixels_sent_and_the_recording_goes_on(starfold, behind, monkeypatch, spoilt):
    behind.still = np.random.default_rng(1).integers(1024, size=(20, 90))
    read, heard = board.SimulatedBoard.read, []

    def lose_bytes(self, size):
        heard.append(chunk := read(self, size))
        is_lost = len(chunk) > 100 and chunk.isascii() and len(lost) < spoilt and len(heard) % 3 == 0
        return lost.append(chunk) or chunk[1:] if is_lost else chunk

    lost = []
    monkeypatch.setattr(board.SimulatedBoard, "read", lose_bytes)
    outcome = starfold("capture", *BOARD, "--snapshot", "raw.png", "-o", "out.sfm")
    assert (outcome.status, len(lost)) == (0, spoilt)
    assert (read_picture(Path("raw.png")).counts == behind.still[WINDOW]).all()
    assert "raw.png: 72x12, counts from" in outcome.out
    assert len(list(read_sfm("out.sfm"))) == 3


def test_an_upload_is_checked_and_has_no_time(starfold, behind):
    np.save("a.npy", np.random.default_rng(2).integers(1024, size=(12, 72)))
    outcome = starfold("capture", *BOARD, "--send", "a.npy", "-o", "out.sfm")
    assert (outcome.status, "bit-exact" in outcome.out) == (0, True)
    assert [each.time_s for each in read_sfm("out.sfm")] == [None]


@pytest.mark.parametrize(
    "changes, lines, cause",
    [
        ({"address": 0x22}, None, "no identity, since nothing acknowledges the I²C address 0x21 or 0x30"),
        ({"power_up": {0x300A: 0x77}}, None, "has the identity 0x0077, not tiny's 0x0076; build with"),
        (
            {"power_up": {0x300A: 0x76, 0x0100: 1}},
            None,
            "not finished its reset, as its ready_register holds",
        ),
        ({}, lambda now_s, scl, sda: (False, sda), "its clock held low"),
        ({}, lambda now_s, scl, sda: (scl, False), "its data line held low"),
        ({"polarity": chips.Polarity(True, True, True)}, None, "vsync reversed; build with --invert-vsync"),
    ],
    ids=["absent", "stranger", "unready", "scl", "sda", "vsync"],
)
def test_a_fault_of_the_sensor_is_named(starfold, behind, changes, lines, cause):
    behind.changes, behind.lines = changes, lines or behind.lines
    outcome = starfold("capture", *BOARD, "-o", "out.sfm", "--timeout", 0.1 if lines else 0.02)
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert cause in outcome.err


def test_a_bus_that_fails_later_is_named_and_one_that_recovers_is_used(starfold, behind):
    behind.lines = lambda now_s, scl, sda: (scl, sda and not behind.model.registers[0x0400])
    outcome = starfold("capture", *BOARD, "--register", "0x0400=1")
    assert (outcome.status, "cannot write register 0x400: the I²C bus is stuck" in outcome.err) == (2, True)

    behind.lines = lambda now_s, scl, sda: (scl and now_s > 0.008, sda)
    outcome = starfold("capture", *BOARD, "--register", "0x300A")
    assert (outcome.status, "the sensor stretched the I²C clock" in outcome.err) == (0, True)


@pytest.mark.parametrize(
    "options, cause",
    [
        (["--exposure", 1], "exposes for 2e-05 to 0.02 s, not 1"),
        (["--gain", 9], "gains from 1 to 8, not 9"),
        (["--register", "0x10000"], "addresses of 16 bits"),
        (["--register", "1=256"], "values of 8 bits"),
        (["--register", "0B"], "is not a register such as"),
        (["--snapshot", "raw.xyz"], "raw.xyz"),
        (["--crop", "19,3"], "do not lie within tiny's 90x20"),
        (["--pixel-bits", 12], "tiny has 10 bits a pixel"),
        (["--sensor", "gone.toml"], "gone.toml"),
    ],
)
def test_bad_usage_gets_one_line(starfold, behind, options, cause):
    outcome = starfold("capture", *BOARD, "-o", "out.sfm", *options)
    assert (outcome.status, Path("out.sfm").exists()) == (2, False)
    assert cause in outcome.err.splitlines()[-1]


@pytest.mark.slow
def test_the_mt9v034_gives_attitudes_with_their_times(starfold, behind):
    options = "--fov", 14, "--exposure", 0.05, "--gain", 2, "-o", "out.sfm", "--track"
    outcome = starfold("capture", "sim:", "--sensor", "mt9v034", *options, "--time-limit", 60, "--json")
    assert outcome.status == 0, outcome.err
    check_recording(behind, np.s_[:, :], 0.05, 2)
    assert behind.takes[0][0][:2] + behind.takes[0][0][-1:] == (752, 480, 4), "it starts with automatic gain"
    for record in outcome.records:
        found = Rotation.from_quat(record["quaternion_wxyz"], scalar_first=True).as_matrix()
        assert attitude.error_deg(found, behind.night.attitude(record["time_s"]))[0] < 0.003
    assert [record["gain"] for record in outcome.records] == [2] * 3
    assert [record["exposure_s"] for record in outcome.records] == pytest.approx([0.05] * 3, abs=3e-5)
    assert outcome.records[-1]["rate_deg_s"] == pytest.approx((night.RATE_DEG_S, 0, 0), abs=0.1)

    rows = csv.DictReader(starfold("solve", "out.sfm", "--fov", 14, "--csv").out.splitlines())
    assert [float(row["time_s"]) for row in rows] == [record["time_s"] for record in outcome.records]

    date = "2030-01-01T22:00:00"
    assert starfold("solve", "out.sfm", "--fov", 14, "--date", date, "--aem", "out.aem").status == 0
    epochs_s = [
        float(each) for each in re.findall(r"^2030-01-01T22:00:(\S+) ", Path("out.aem").read_text(), re.M)
    ]
    assert np.diff(epochs_s) == pytest.approx(np.diff([each["time_s"] for each in outcome.records]), abs=2e-6)


@pytest.mark.slow
def test_a_snapshot_from_the_mt9v034_equals_the_pixels_sent(starfold, behind):
    options = "--size", "752x60", "--exposure", 0.02, "--snapshot", "raw.npy"
    assert starfold("capture", "sim:", "--sensor", "mt9v034", *options).status == 0
    snapshot, sent = np.load("raw.npy"), [counts[210:270] for _, counts in behind.takes]
    for left in range(0, 752, 64):
        assert any((snapshot == counts)[:, left : left + 64].all() for counts in sent)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, window, kind", [("mt9m001", np.s_[:, :], "row"), ("hm01b0", np.s_[2:322, 2:322], "area")]
)
def test_the_other_sensors_stream_exact_folds(starfold, behind, name, window, kind):
    options = "--exposure", 0.03, "--gain", 2, "--threshold", 9, "--frames", 1, "-o", "out.sfm"
    assert starfold("capture", "sim:", "--sensor", name, *options).status == 0
    check_recording(behind, window, 0.03, 2, frames=1)
    assert next(read_packets([Path("out.sfm").read_bytes()])).gate == Gate(9, kind=kind)


@pytest.mark.slow
def test_an_hm01b0_that_was_left_at_a_long_exposure_is_set_up(starfold, behind):
    rows = divmod(8000, 256)  # 0.6 s
    registers = 0x0340, 0x0341, 0x0202, 0x0203
    behind.left_running = {**dict(zip(registers, rows * 2, strict=True)), 0x2100: 0, 0x0104: 1, 0x0100: 1}
    options = "--exposure", 0.03, "--frames", 1, "-o", "out.sfm"
    assert starfold("capture", "sim:", "--sensor", "hm01b0", *options).status == 0
    assert behind.takes[0][0].exposure_s == pytest.approx(0.6, abs=0.01)
    check_recording(behind, np.s_[2:322, 2:322], 0.03, 1, frames=1)
