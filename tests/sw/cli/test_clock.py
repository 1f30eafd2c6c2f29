from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from starfold import InputError
from starfold.cli.clock import Clock

START = datetime(2025, 3, 31, 22, tzinfo=UTC)


def seconds(stamps):
    return [(stamp.epoch - START).total_seconds() for stamp in stamps]


def test_lost_and_damaged_frames_leave_gaps():
    clock = Clock(START, 0.5)
    stamps = [clock.stamp(counter=2**32 - 2), clock.stamp(counter=1)]
    clock.skip()
    stamps += [clock.stamp(counter=4), clock.stamp(counter=0)]
    assert seconds(stamps) == [stamp.time_s - START.timestamp() for stamp in stamps] == [0, 1.5, 3, 3.5]
    assert not any(stamp.assumptions for stamp in stamps)


def test_pictures_keep_their_own_dates():
    clock = Clock()
    stamps = [clock.stamp(START + timedelta(seconds=second)) for second in (30, 0, 12.25)]
    assert seconds(stamps) == [stamp.time_s - START.timestamp() for stamp in stamps] == [30, 0, 12.25]
    assert not any(stamp.assumptions for stamp in stamps)


def test_the_frames_of_a_cube_follow_its_one_date():
    clock = Clock(interval_s=0.25)
    assert seconds([clock.stamp(START) for _ in range(3)]) == [0, 0.25, 0.5]


def test_a_boards_time_tags_space_the_frames_until_it_is_reset():
    clock, tags = Clock(START), [100.0, 100.25, 101.0, 0.5, 0.75]
    stamps = [clock.stamp(counter=number, tag_s=tag_s) for number, tag_s in enumerate(tags)]
    assert [stamp.time_s for stamp in stamps] == tags
    assert seconds(stamps) == [0, 0.25, 1, 2, 2.25]
    assert [len(stamp.assumptions) for stamp in stamps] == [0, 0, 0, 1, 1]


def test_made_up_times_are_declared_and_never_reach_the_tracker():
    clock = Clock()
    first, second = clock.stamp(), clock.stamp()
    assert second.epoch - first.epoch == timedelta(seconds=1)
    assert (second.date, second.time_s, len(second.assumptions)) == (None, None, 2)


def test_times_beyond_the_calendar_are_refused():
    clock = Clock(START, 1e6)
    clock.stamp(counter=0)
    with pytest.raises(InputError, match="year 9999"):
        clock.stamp(counter=10**6)


def whole_seconds(clock, times_s):
    return [clock.stamp(START + timedelta(seconds=int(time_s)), resolution_s=1.0) for time_s in times_s]


@pytest.mark.parametrize("interval_s", [0.25, 1.5])
def test_the_interval_wins_over_a_coarse_header(interval_s):
    stamps = whole_seconds(Clock(interval_s=interval_s), [0.7 + n * interval_s for n in range(12)])
    assert seconds(stamps) == [n * interval_s for n in range(12)]
    assert stamps[-1].time_s - stamps[0].time_s == 11 * interval_s and stamps[-1].doubt_s(stamps[0]) == 0


def test_a_header_that_the_interval_cannot_explain_starts_a_series():
    stamps = whole_seconds(Clock(interval_s=1.5), [0, 1.5, 3600, 3601.5, 60])
    assert seconds(stamps) == [0, 1.5, 3600, 3601.5, 60]
    assert [stamp.doubt_s(last) for last, stamp in pairwise(stamps)] == [0, 1, 0, 1]


def test_too_long_an_interval_keeps_the_frames_in_order():
    times_s = seconds(whole_seconds(Clock(interval_s=0.75), [n / 4 for n in range(12)]))
    assert times_s == sorted(times_s)


def test_coarse_headers_alone_are_kept_with_their_doubt():
    stamps = whole_seconds(Clock(), [0, 0.5, 1, 1.5])
    assert seconds(stamps) == [stamp.time_s - START.timestamp() for stamp in stamps] == [0, 0, 1, 1]
    assert stamps[1].doubt_s(stamps[0]) == stamps[1].room_s == 1


def test_a_day_is_a_date_and_no_time():
    stamp = Clock().stamp(START.replace(hour=0), resolution_s=86_400)
    assert (stamp.date, stamp.time_s) == (START.replace(hour=12), None)
    assert "only the day" in stamp.assumptions[0]


def test_a_file_with_no_date_does_not_take_that_of_the_last():
    clock = Clock()
    assert [clock.stamp(date).date for date in (START, None)] == [START, None]
