from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from ccsds_ndm import Aem
from scipy.spatial.transform import Rotation

from starfold import Solution
from starfold.files.aem import Ephemeris
from starfold.sky import attitude

START = datetime(2025, 3, 31, 22, tzinfo=UTC)
RATE = np.array([1.0, -2.0, 0.5])


@pytest.fixture
def read_back(tmp_path):
    """Each segment's lines, as an independent reader finds them."""

    def read_back(solutions, seconds=None):
        ephemeris = Ephemeris()
        for solution, second in zip(solutions, seconds or range(len(solutions)), strict=True):
            ephemeris.add(solution, START + timedelta(seconds=second))
        ephemeris.write(tmp_path / "night.aem")
        segments = []
        for segment in Aem.from_file(str(tmp_path / "night.aem")).segments:
            lines, metadata = (
                np.array([state.values for state in segment.data.attitude_states]),
                segment.metadata,
            )
            assert (metadata.ref_frame_a, metadata.ref_frame_b) == ("ICRF", "STARTRACKER_1")
            kind = ("QUATERNION/ANGVEL", "STARTRACKER_1") if lines.shape[1] == 7 else ("QUATERNION", None)
            assert (metadata.attitude_type, metadata.angvel_frame) == kind
            segments.append(lines)
        return segments

    return read_back


def turning(time_s, sign=1, *, known=False, timed=True):
    """A star moves as dv/dt = -w x v."""
    matrix = Rotation.from_rotvec(-RATE * time_s, degrees=True).as_matrix() @ attitude.from_pointing(
        10, 20, 30
    )
    return Solution(
        matrix=matrix,
        rate_deg_s=tuple(sign * RATE),
        rate_sigma_deg_s=(0.01, 0.01, 0.2),
        rate_sign_known=known,
        time_s=time_s if timed else None,
    )


def test_the_quaternion_turns_the_axes_of_the_sky_on_to_the_camera(read_back):
    # Frame B is frame A turned by +90° about Z, so A's X is B's -Y. Orekit reads the direction so too.
    ((line,),) = read_back([Solution(matrix=np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]]))])
    assert line == pytest.approx([0, 0, 0.5**0.5, 0.5**0.5])


def test_the_sign_never_jumps(read_back):
    (lines,) = read_back(
        [Solution(matrix=attitude.from_pointing(10, 20, roll)) for roll in range(0, 720, 10)]
    )
    assert np.abs(np.diff(lines, axis=0)).max() < 0.1


def test_frames_are_put_in_order_of_time_and_unsolved_ones_left_out(read_back):
    shuffled = read_back([turning(2), Solution(), turning(0), turning(1)], [2, 5, 0, 1])
    assert np.array_equal(shuffled, read_back([turning(0), turning(1), turning(2)]))


def test_the_rate_is_the_one_that_carries_each_quaternion_to_the_next(read_back):
    (lines,) = read_back([turning(time_s, known=True) for time_s in range(2)])
    first, second = Rotation.from_quat(lines[:, :4])
    assert (first * Rotation.from_rotvec(lines[0, 4:], degrees=True)).approx_equal(second, 1e-9)


@pytest.mark.parametrize(
    "solutions",
    [
        [turning(0, -1), turning(1), turning(2, -1)],
        [turning(0, -1, timed=False), turning(1, known=True, timed=False)],
    ],
)
def test_a_neighbour_settles_the_sign_of_a_rate(read_back, solutions):
    (lines,) = read_back(solutions)
    assert lines[:, 4:] == pytest.approx(np.tile(RATE, (len(solutions), 1)))


def test_a_rate_whose_sign_stays_unknown_is_left_out(read_back):
    elsewhere = replace(turning(3), matrix=np.eye(3))
    segments = read_back([turning(0, known=True), turning(1, known=True), elsewhere, turning(9, timed=False)])
    assert [lines.shape for lines in segments] == [(2, 7), (2, 4)]


def test_a_reset_of_the_boards_clock_starts_a_segment(read_back):
    segments = read_back([turning(time_s, known=True) for time_s in (5, 6, 0)])
    assert [len(lines) for lines in segments] == [2, 1]


def test_made_up_times_are_declared(tmp_path):
    ephemeris = Ephemeris()
    ephemeris.add(turning(0), START, ["a guess"])
    ephemeris.write(tmp_path / "night.aem")
    assert "COMMENT Assumed: a guess" in (tmp_path / "night.aem").read_text()


@pytest.mark.parametrize(
    ("stated_s", "room_s", "written_s"),
    [
        ([0, 0, 0, 0, 1, 1, 5], 1.0, [0, 0.25, 0.5, 0.75, 1, 1.5, 5]),
        ([0, 0, 1, 1, 1], np.inf, [0, 0.5, 1, 2, 3]),
        ([0, 0, 1e-6], 0.0, [0, 1e-6, 2e-6]),
    ],
)
def test_frames_that_share_a_time_all_get_a_line(tmp_path, stated_s, room_s, written_s):
    ephemeris = Ephemeris()
    for roll, second in enumerate(stated_s):
        solution = Solution(matrix=attitude.from_pointing(10, 20, roll), time_s=second)
        ephemeris.add(solution, START + timedelta(seconds=second), room_s=room_s)
    ephemeris.write(tmp_path / "night.aem")
    (segment,) = Aem.from_file(str(tmp_path / "night.aem")).segments
    epochs = [datetime.fromisoformat(f"{state.epoch}Z") for state in segment.data.attitude_states]
    assert [(epoch - START).total_seconds() for epoch in epochs] == written_s
    assert "give --interval" in (tmp_path / "night.aem").read_text()
