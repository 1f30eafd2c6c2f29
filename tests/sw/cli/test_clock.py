from datetime import UTC, datetime, timedelta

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
