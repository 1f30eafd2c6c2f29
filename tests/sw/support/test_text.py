import subprocess
import sys
from datetime import UTC, datetime

import pytest

from starfold.support.text import parse_date, parse_time


@pytest.mark.parametrize(
    ("text", "fields", "step_s"),
    [
        ("2026-03-01", (), 86_400),
        ("2026-03-01T00:00", (), 60),
        (" 2026-03-01t22:15 ", (22, 15), 60),
        ("2026-03-01 2:15:07", (2, 15, 7), 1),
        ("2026-03-01T22:15:07.250Z", (22, 15, 7, 250_000), 0.001),
        ("2026-03-01 22:15:07 UTC", (22, 15, 7), 1),
        ("2026-03-02T00:15:07+02:00", (22, 15, 7), 1),
        ("2026-03-01T18:45-0330", (22, 15), 60),
        ("2026-03-01T23:15:07,123456000+01", (22, 15, 7, 123_456), 1e-6),
        # What rounding makes of 59.9996 s.
        ("2026-03-01T22:15:60.000", (22, 16), 0.001),
    ],
)
def test_a_time_is_read_with_its_step(text, fields, step_s):
    assert parse_time(text) == (datetime(2026, 3, 1, *fields, tzinfo=UTC), pytest.approx(step_s))


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"2026-03-01{end}"
            for end in ("T22.30", "T22-15", "+02:00", "T22", "T22:30.5", "T22:00:75", "T25:00")
        ),
        *(f"2026-03-01T22:00:00{end}" for end in (".5e3", " CET", " PM", "+30:00")),
        *("", "2026-02-30", "01/03/2026", "01-03-2026", "26-03-01", "0001-01-01T00:00+02:00"),
    ],
)
def test_anything_else_is_refused_with_the_form(text):
    with pytest.raises(ValueError, match="such as 2025-03-31T22:15:00"):
        parse_date(text)


def test_a_leap_second_is_not_taken_for_the_second_after_it():
    with pytest.raises(ValueError, match="leap second"):
        parse_date("2016-12-31T23:59:60.5")


def test_a_command_with_no_date_does_not_wait_for_astropy():
    script = "import sys, starfold.support.text; assert 'astropy' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
