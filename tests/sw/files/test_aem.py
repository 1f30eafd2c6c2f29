from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from ccsds_ndm import Aem

from starfold.files.aem import Ephemeris
from starfold.sky import attitude

START = datetime(2025, 3, 31, 22, tzinfo=UTC)
STILL = (1.0, 0.0, 0.0, 0.0)


@pytest.fixture
def read_back(tmp_path):
    """The seconds from ``START`` and the quaternions, as an independent reader finds them."""

    def read_back(ephemeris):
        ephemeris.write(tmp_path / "night.aem")
        (segment,) = Aem.from_file(str(tmp_path / "night.aem")).segments
        assert (segment.metadata.ref_frame_a, segment.metadata.ref_frame_b) == ("ICRF", "STARTRACKER_1")
        states = segment.data.attitude_states
        seconds = [(datetime.fromisoformat(state.epoch + "Z") - START).total_seconds() for state in states]
        return seconds, np.array([state.values for state in states])

    return read_back


def test_the_quaternion_turns_the_axes_of_the_sky_on_to_the_camera(read_back):
    # Frame B is frame A turned by +90° about Z, so A's X is B's -Y. Orekit reads the direction so too.
    ephemeris = Ephemeris(START)
    ephemeris.add(attitude.to_quaternion(np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])))
    assert read_back(ephemeris)[1][0] == pytest.approx([0, 0, 0.5**0.5, 0.5**0.5])


def test_the_sign_never_jumps(read_back):
    ephemeris = Ephemeris(START)
    for roll_deg in range(0, 720, 10):
        ephemeris.add(attitude.to_quaternion(attitude.from_pointing(10, 20, roll_deg)))
    assert np.abs(np.diff(read_back(ephemeris)[1], axis=0)).max() < 0.1


def test_lost_and_unsolved_frames_leave_gaps(read_back):
    ephemeris = Ephemeris(START, 0.5)
    ephemeris.add(STILL, counter=2**32 - 2)
    ephemeris.add(STILL, counter=1)
    ephemeris.add()
    ephemeris.add(None, counter=3)
    ephemeris.add(STILL, counter=4)
    ephemeris.add(STILL, counter=0)
    assert read_back(ephemeris)[0] == [0, 1.5, 3, 3.5]
    assert not ephemeris.assumptions


def test_pictures_keep_their_own_dates(read_back):
    ephemeris = Ephemeris()
    for seconds in (30, 0, 12.25):
        ephemeris.add(STILL, START + timedelta(seconds=seconds))
    assert read_back(ephemeris)[0] == [0, 12.25, 30]
    assert not ephemeris.assumptions


def test_made_up_times_are_declared(read_back, tmp_path):
    ephemeris = Ephemeris()
    ephemeris.add(STILL)
    ephemeris.add(STILL)
    assert np.diff(read_back(ephemeris)[0]) == [1]
    assert (tmp_path / "night.aem").read_text().count("COMMENT Assumed") == 2
