from dataclasses import replace

import numpy as np
import pytest

from starfold import InputError, reference
from starfold.files.recording import Damage
from starfold.geometry import Geometry
from starfold.host.recorder import Recorder
from starfold.packet import Fault

PACKET = reference.packet(np.ones((2, 3), int), Geometry(3, 2, (2, 3)))


@pytest.mark.parametrize(
    "counts, account",
    [
        ([(7, 2)], "1 frame received; none lost"),
        ([(7, 2), (8, 2), (11, 2)], "3 frames received; 2 frames lost on the link"),
        ([(7, 2), (12, 5)], "2 frames received; 1 frame lost on the link; 3 frames dropped by the board"),
        ([(2**32 - 1, 2**16 - 1), (2, 1)], "2 frames received; 2 frames dropped by the board"),
        ([(500, 9), (0, 0), (1, 0)], "3 frames received; 1 restart of the board"),
    ],
)
def test_it_tells_frames_lost_from_frames_dropped(counts, account):
    recorder = Recorder(None)
    for frame, dropped in counts:
        recorder.add(replace(PACKET, frame=frame, dropped=dropped))
    assert str(recorder) == account


def test_flagged_frames_and_damage_are_counted():
    recorder = Recorder(None)
    recorder.add(replace(PACKET, faults=Fault.OVERRUN))
    recorder.add_damage(Damage(0, 1200, "noise"))
    assert str(recorder) == "1 frame received; 1 frame flagged as malformed; 1,200 bytes skipped"


def test_a_damaged_packet_counts_as_a_frame_where_no_number_shows_the_gap():
    recorder, broken = Recorder(None), Damage(0, 10, "its CRC does not match", was_packet=True)
    recorder.add_damage(broken)
    recorder.add(PACKET)
    recorder.add_damage(broken)
    assert "1 frame lost on the link; 1 frame damaged or cut off at the end" in str(recorder)


def test_an_older_file_lasts_until_the_first_packet_and_each_is_written_at_once(tmp_path):
    path = tmp_path / "night.sfm"
    path.write_bytes(b"older")
    recorder = Recorder(path)
    assert path.read_bytes() == b"older"
    for count in (1, 2):
        recorder.add(PACKET)
        assert path.read_bytes() == bytes(PACKET) * count
    recorder.close()


def test_a_file_that_cannot_be_written_is_named(tmp_path):
    with pytest.raises(InputError, match=r"night\.sfm: cannot write it"):
        Recorder(tmp_path / "gone" / "night.sfm").add(PACKET)
