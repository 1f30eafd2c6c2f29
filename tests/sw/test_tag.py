from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from starfold import InputError, Measurement, read_sfm, reference
from starfold.geometry import Geometry
from starfold.packet import Packet
from starfold.tag import Tag, TagFlag

PACKET = reference.packet(np.arange(24).reshape(4, 6), Geometry(6, 4, (2, 3), 8))
TAG = Tag(3 << 20, 1024, 40, TagFlag.FILMED, 2**-20, 2**-13, -(2**-10), 1 / 16)


def times(tmp_path, *frames_and_ticks):
    packets = (replace(PACKET, frame=n, tag=replace(TAG, ticks=ticks)) for n, ticks in frames_and_ticks)
    (tmp_path / "a.sfm").write_bytes(b"".join(map(bytes, packets)))
    return [each.time_s + 2**-4 + 2**-10 for each in read_sfm(tmp_path / "a.sfm")]


def test_the_stored_sample_of_version_2_opens():
    (measurement,) = read_sfm(Path(__file__).with_name("samples") / "v2.sfm")
    assert (measurement.time_s, measurement.exposure_s, measurement.gain) == (3 - 2**-4 - 2**-10, 0.125, 2.5)
    assert measurement.folds[0].tolist() == PACKET.folds[0].tolist()


def test_only_a_tag_makes_a_packet_version_2():
    tagged = bytes(replace(PACKET, tag=TAG))
    assert (bytes(PACKET)[4], tagged[4], Packet.parse(tagged).tag) == (1, 2, TAG)


def test_an_upload_has_no_time():
    assert Measurement.from_packet(replace(PACKET, tag=replace(TAG, flags=0))).time_s is None


def test_a_rolling_shutter_and_a_doubling_gain():
    tag = replace(TAG, gain_code=48, flags=TagFlag.ROLLING | TagFlag.DOUBLING_GAIN)
    assert (tag.gain, tag.readout_s(1025), TAG.readout_s(1025)) == (8, 0.125, 0)


def test_time_runs_on_past_each_wrap_of_the_clock_and_of_the_frame_number(tmp_path):
    frames = [((n - 3) % 2**32, n * 1500 << 20) for n in range(7)]
    assert times(tmp_path, *frames) == [1500 * n for n in range(7)]


@pytest.mark.parametrize("frame, seconds", [(2, 1), (9, 1), (50, 1)], ids=["earlier", "same", "joined"])
def test_time_starts_again_with_the_board(tmp_path, frame, seconds):
    before, after = [(8, 4095 << 20), (9, 4200 << 20)], [(frame, seconds << 20), (frame + 1, 2 << 20)]
    assert times(tmp_path, *before, *after) == [4095, 4200, 1, 2]


@pytest.mark.parametrize("change", [{"tick_s": 0}, {"row_s": float("nan")}, {"lead_s": float("inf")}])
def test_a_tag_that_no_board_sends_is_refused(change):
    with pytest.raises(InputError, match="time tag is not valid"):
        Packet.parse(bytes(replace(PACKET, tag=replace(TAG, **change))))
