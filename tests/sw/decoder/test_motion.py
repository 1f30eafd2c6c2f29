import numpy as np
import pytest

from starfold.decoder.proposals.tracking import NAME as TRACKING

#: Five degrees a second, with a roll.
RATE = (2.4, -3.2, 3.0)
FRAME_S = 0.1


def follow(take, rate, times_s, timed=True):
    """The solution of each frame, near the last one's. Each must be right."""
    solution = None
    for time_s in times_s:
        taken = take(2, rate=rate, after_s=time_s)
        solution = taken.solve(solution, time_s=time_s if timed else None)
        assert solution.solved, solution.reason
        assert taken.scene.is_right(solution.matrix)
        yield solution


def approx_rate(rate):
    """A roll moves the stars least."""
    return tuple(pytest.approx(each, abs=limit) for each, limit in zip(rate, (0.1, 0.1, 0.6), strict=True))


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("sense", [1, -1])
def test_one_frame_gives_the_rate_and_the_second_its_sign(take, sense, timed):
    rate = tuple(sense * each for each in RATE)
    first, second = follow(take, rate, [0, FRAME_S], timed)
    assert not first.rate_sign_known
    assert first.rate_deg_s in (approx_rate(rate), approx_rate(np.negative(rate)))
    assert second.rate_sign_known
    assert second.rate_deg_s == approx_rate(rate)


def test_a_step_that_the_streaks_do_not_bear_out_settles_no_sign(take):
    first = take(2, rate=RATE).solve(time_s=0.0)
    late = take(2, rate=RATE, after_s=FRAME_S).solve(first, time_s=5 * FRAME_S)
    assert late.solved and not late.rate_sign_known


@pytest.mark.parametrize("sense", [1, -1])
def test_a_rolling_shutter_gives_the_sign_in_one_frame(take, sense):
    rate = (2 * sense, -3 * sense, 0)
    solution = take(1, rate=rate, readout_s=0.03).solve()
    assert solution.rate_sign_known
    assert solution.rate_deg_s == approx_rate(rate)


def test_a_turn_too_slow_for_streaks_is_measured_between_frames(take):
    rate = (0.02, -0.01, 0.03)
    *_, last = follow(take, rate, [0, 2])
    assert last.rate_sign_known
    assert last.rate_deg_s == pytest.approx(rate, abs=0.005)


def test_tracking_holds_at_five_degrees_a_second_and_over_dropped_frames(take):
    # In 0.4 s the stars move three times as far as tracking reaches.
    _, *tracked = follow(take, RATE, [0, 0.4, 0.5, 0.6, 0.7, 1.7, 1.8])
    assert [solution.found_by for solution in tracked] == [TRACKING] * 6


def test_a_gap_that_the_clock_does_not_show_costs_one_search(take):
    solutions = follow(take, RATE, [0.4, 0.5, 0.6, 1.7, 1.8], timed=False)
    assert [solution.found_by == TRACKING for solution in solutions] == [False, True, True, False, True]
