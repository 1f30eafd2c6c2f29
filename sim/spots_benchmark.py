"""Spots with no catalogue, beside SRGF: ``python -m starfold.sim.spots_benchmark``.

The first table is of beads, and the second of a point on the flight sky that is no catalogue star.
"""

import argparse
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

from starfold.baselines.srgf import recover_stars
from starfold.measurement import Measurement
from starfold.sim.optics import DigitalSensor
from starfold.sim.scenes import beads, frames, sky
from starfold.sim.tables import print_heading, print_row
from starfold.solution import Other, Spot
from starfold.spots.finder import find_spots
from starfold.support.arrays import Floats
from starfold.tracker import Tracker

COUNTS = (5, 10, 20, 30, 40, 60, 80, 100)
#: A bead is found if a spot is within the first, and a spot is false if no bead is within the second.
_FOUND_PX, _FALSE_PX = 0.3, 1.0
_GATED = DigitalSensor(shot_noise=True, read_noise=5, gate=frames.AREA)
_SUMS = sum(p * p for p in beads.MODULI)


def _places(spots: Sequence[Spot | Other]) -> Floats:
    return np.array([(spot.x, spot.y) for spot in spots]).reshape(-1, 2)


def _linear(light: Floats, rng: np.random.Generator) -> Measurement:
    return sky.measure(sky.expose(light, rng), rng, beads.MODULI, beads.NOISE)


def _ours(measurement: Measurement) -> Floats:
    return _places(find_spots(measurement, time_limit_s=math.inf))


def _theirs(measurement: Measurement, tuned: bool) -> Floats:
    return recover_stars(measurement, tuned=tuned).xy


WAYS: dict[
    str, tuple[Callable[[Floats, np.random.Generator], Measurement], Callable[[Measurement], Floats]]
] = {
    "starfold": (_linear, _ours),
    "starfold, gated": (lambda light, rng: _GATED.measure(light, beads.MODULI, rng), _ours),
    "SRGF": (_linear, partial(_theirs, tuned=False)),
    "SRGF, tuned": (_linear, partial(_theirs, tuned=True)),
}


def score(truth: Floats, found: Floats, within_px: float = _FOUND_PX) -> Counter[str]:
    apart = cdist(truth, found)
    return Counter(
        wanted=len(truth),
        given=len(found),
        found=int((apart <= within_px).any(axis=1).sum()),
        false=int((apart > _FALSE_PX).all(axis=0).sum()),
    )


def tally_beads(way: str, count: int, slides: int, seed: int) -> tuple[Counter[str], float]:
    """The sum of the slides' scores, and the median time in seconds."""
    (measure, find), counts, seconds = WAYS[way], Counter[str](), []
    for number in range(slides):
        rng = np.random.default_rng([seed, count, number])
        scene = beads.slide(rng, count)
        measurement, start = measure(sky.light(scene), rng), time.thread_time()
        counts.update(score(scene.xy, find(measurement)))
        seconds.append(time.thread_time() - start)
    return counts, float(np.median(seconds))


def tally_others(magnitude: float, scenes: int, seed: int) -> Counter[str]:
    counts, tracker = Counter[str](), None
    for batch in np.array_split(np.arange(scenes), math.ceil(scenes / 25)):
        drawn = [beads.stray(np.random.default_rng([seed, number]), magnitude) for number in batch]
        for frame, (_, point) in zip(frames.folded([view for view, _ in drawn]), drawn, strict=True):
            tracker = tracker or Tracker(frame.told)
            counts.update(score(point.xy, _places(tracker.solve(frame.measurement).others), _FALSE_PX))
    return counts


def _plot(path: Path, shares: dict[str, list[float]]) -> None:
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.add_subplot()
    for (way, found), marker in zip(shares.items(), "osD^", strict=True):
        axes.plot(COUNTS, 100 * np.array(found), marker=marker, label=way)
    axes.set(xlabel="Beads, k", ylabel=f"Found within {_FOUND_PX} px, %", ylim=(0, 103), xticks=COUNTS)
    top = axes.secondary_xaxis("top")
    top.set_xticks(COUNTS, [f"{_excess(k):.0f}" for k in COUNTS])
    top.set_xlabel(r"Sums over $k \log_k N$")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=90)


def _excess(k: int) -> float:
    """The constant in the paper's m = O(k log_k N)."""
    return _SUMS / (k * math.log(beads.CAMERA.width * beads.CAMERA.height, k))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beads", type=int, default=1000, help="in all, for each number on a slide")
    parser.add_argument("--scenes", type=int, default=400, help="of the flight sky, for each magnitude")
    parser.add_argument("--seed", type=int, default=2027)
    parser.add_argument("--plot", type=Path, metavar="FILE", help="the beads' curves")
    args = parser.parse_args()
    if min(args.beads, args.scenes) < 1:
        parser.error("--beads and --scenes must be at least 1")
    shares: dict[str, list[float]] = {way: [] for way in WAYS}
    print_heading("Beads, k", "m / (k log_k N)", *(f"{way}: found, false" for way in WAYS), "Median time")
    for k in COUNTS:
        results, cells = [tally_beads(way, k, math.ceil(args.beads / k), args.seed) for way in WAYS], []
        for way, (counts, _) in zip(WAYS, results, strict=True):
            shares[way].append(counts["found"] / counts["wanted"])
            cells.append(f"{shares[way][-1]:.1%}, {counts['false'] / max(counts['given'], 1):.1%}")
        print_row(k, f"{_excess(k):.0f}", *cells, f"{results[0][1]:.2f} s")
    if args.plot:
        _plot(args.plot, shares)
    print_heading("Magnitude", "Frames", "With the point among `others`", "False spots")
    for magnitude in (4, 5, 6):
        counts = tally_others(magnitude, args.scenes, args.seed)
        print_row(magnitude, counts["wanted"], counts["found"], counts["false"])


if __name__ == "__main__":
    main()
