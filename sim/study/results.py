"""``results.csv``: one row for each design, with 95% confidence intervals."""

import csv
import io
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.stats import binom, binomtest

from starfold.geometry import format_moduli
from starfold.sim.study.plan import Design, Plan
from starfold.sim.study.trial import Outcome


class Row(NamedTuple):
    """``solved`` counts the right attitudes and ``wrong`` the others. The error is that of the right ones."""

    decoder: str
    moduli: str
    noise: float
    solved: int
    wrong: int
    median_ms: float
    sensor: str
    measurements: int
    scenes: int
    rate: float
    rate_low: float
    rate_high: float
    median_ms_low: float
    median_ms_high: float
    median_recovery_ms: float | None
    median_error_arcsec: float | None


def summarise(plan: Plan, done: Mapping[tuple[Design, int], Outcome]) -> list[Row]:
    """A row for each of the plan's designs that has any trials."""
    trials = {d: [done[d, scene] for scene in range(plan.scenes) if (d, scene) in done] for d in plan.designs}
    return [_row(design, outcomes) for design, outcomes in trials.items() if outcomes]


def as_csv(rows: Iterable[Row]) -> bytes:
    table = csv.writer(text := io.StringIO())
    table.writerow(Row._fields)
    table.writerows([f"{cell:g}" if isinstance(cell, float) else cell for cell in row] for row in rows)
    return text.getvalue().encode()


def describe(rows: Iterable[Row]) -> str:
    """The main columns, as a table to read."""
    lines = [("sensor", "moduli", "noise", "decoder", "solved", "wrong", "median ms")]
    for row in rows:
        counts = f"{row.solved}/{row.scenes}", str(row.wrong), f"{row.median_ms:.1f}"
        lines.append((row.sensor, row.moduli, f"{row.noise:g}", row.decoder, *counts))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def _row(design: Design, outcomes: list[Outcome]) -> Row:
    right, scenes = [outcome for outcome in outcomes if outcome.verdict == "right"], len(outcomes)
    rate = binomtest(len(right), scenes).proportion_ci(method="wilson")
    times = sorted(outcome.decode_ms for outcome in outcomes)
    # The order statistics that enclose a median, whatever the distribution.
    outside = max(int(binom.ppf(0.025, scenes, 0.5)) - 1, 0)
    return Row(
        decoder=design.decoder,
        moduli=format_moduli(design.moduli),
        noise=design.noise,
        solved=len(right),
        wrong=sum(outcome.verdict == "wrong" for outcome in outcomes),
        median_ms=float(np.median(times)),
        sensor=design.sensor,
        measurements=sum(p * p for p in design.moduli),
        scenes=scenes,
        rate=len(right) / scenes,
        rate_low=float(rate.low),
        rate_high=float(rate.high),
        median_ms_low=times[outside],
        median_ms_high=times[-1 - outside],
        median_recovery_ms=_median(outcome.recovery_ms for outcome in outcomes),
        median_error_arcsec=_median(outcome.error_arcsec for outcome in right),
    )


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.median(known)) if known else None
