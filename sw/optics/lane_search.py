"""Find the lanes of folding optics from the sky, with no hint.

A lane that is off by whole pixels shows the same folds as one that is not, under a sky that is moved by a
multiple of the least modulus. So lanes that identify the sky may still be such a *ghost*. Only the field's
edges tell it from the truth, and their evidence is added up over all the frames.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice, product, zip_longest

import numpy as np

from starfold.camera import Camera, fov_for_focal
from starfold.decoder.clean.folds import split
from starfold.decoder.fit.rounds import Fit
from starfold.decoder.fit.start import fit_proposal
from starfold.decoder.frame import Frame
from starfold.decoder.index import Index
from starfold.decoder.pose import lens_of
from starfold.decoder.proposals.search import Proposal, search
from starfold.decoder.verdict import ghosts
from starfold.decoder.verdict.judge import FALSE_MATCH_LIMIT, GHOST_MARGIN, log_chance_of
from starfold.lanes import FARTHEST_PX, Lane, Lanes, for_moduli
from starfold.measurement import Measurement
from starfold.optics import balance
from starfold.optics.lane_fit import LaneFit, fit_lanes
from starfold.support.progress import progress

#: Offsets are searched for up to so many pixels, and a ghost up to twice as many is a rival.
SEARCHED_PX = 3.5
#: Each guess is tried on so many of the brightest frames.
_TRIED_FRAMES = 2
#: The rounds of a search that finds a bright sky with a field of view 2% off, and of one that needs it right.
_DEEP, _QUICK = 5, 2
#: Turns are guessed in steps that move a typical star by so many pixels, up to so many steps either way.
_TURN_STEP_PX, _TURN_STEPS = 0.8, 2
#: The lanes are fitted at most so often, until a step changes them by under this χ².
_MOST_STEPS, _SETTLED = 30, 0.1
#: So many guesses that identify a frame are followed up, each through at most so many ghosts.
_MOST_STARTS, _MOST_GHOSTS = 8, 4
UNDECIDED = (
    "the frames cannot tell the lanes' offsets from those of a ghost, which differ by whole pixels: "
    "give more frames, or brighter ones"
)

Fitted = list[tuple[Frame, Fit]]


class LaneSearch:
    """The ``measurements`` are linear, at the same moduli, and free of their background."""

    def __init__(self, index: Index, camera: Camera, measurements: Sequence[Measurement]) -> None:
        self._index, self._camera, self._moduli = index, camera, measurements[0].moduli
        frames = [self._frame(each, ()) for each in measurements]
        folds = {each.measurement: split(each.folds, each.folds.sums) for each in frames if each.folds.faint}
        self._folds = dict(sorted(folds.items(), key=lambda each: -min(fold.max() for fold in each[1])))

    def run(self) -> LaneFit | str | None:
        """The lanes; or why they cannot be told from a ghost; or nothing if no frame is identified."""
        outcome: LaneFit | str | None = None
        for lanes in islice(self._starts(), _MOST_STARTS) if self._folds else ():
            if isinstance(outcome := self._settled(lanes) or outcome, LaneFit):
                break
        return outcome

    def _settled(self, lanes: Lanes) -> LaneFit | str | None:
        """Refine some lanes, and move on to a ghost of them while the edges favour one."""
        for moves in range(_MOST_GHOSTS):
            found = self._refined(self._identified(list(self._folds), lanes, _DEEP))
            if found is None:
                return UNDECIDED if moves else None
            fitted, frames = found
            # A rich sky can be identified by one lane, while another is fitted to noise.
            if np.median([ghosts.compare(self._index, *each).aligned_lead for each in frames]) < 0:
                return UNDECIDED
            lanes, lead = self._by_edges(frames, fitted.lanes)
            if lanes == fitted.lanes:
                return fitted if lead >= GHOST_MARGIN else UNDECIDED
        return UNDECIDED

    def _frame(self, measurement: Measurement, lanes: Lanes) -> Frame:
        lens = lens_of(self._camera, measurement.exposure_s or self._camera.exposure_s)
        return Frame(measurement, lens, self._camera.psf_sigma, lanes=lanes)

    def _starts(self) -> Iterator[Lanes]:
        """Lanes that may identify some frame: first any that are described."""
        if self._camera.lanes:
            yield for_moduli(self._camera.lanes, self._moduli)
        gains = np.median([balance.gains(folds) for folds in self._folds.values()], axis=0).tolist()
        aligned = [Lane(p, gain=gain) for p, gain in zip(self._moduli, gains, strict=True)]
        for found in zip_longest(*map(self._searched, aligned)):
            yield tuple(new or old for new, old in zip(found, aligned, strict=True))
        yield tuple(aligned)

    def _searched(self, lane: Lane) -> Iterator[Lane]:
        """The guesses at a lane that identify some frame, beside the least modulus alone."""
        p, side = min(self._moduli), max(self._camera.width, self._camera.height)
        if lane.modulus == p or lane.modulus * p < side:
            return
        least, k = self._moduli.index(p), self._moduli.index(lane.modulus)
        pairs = [replace(each, folds=(each.folds[least], each.folds[k])) for each in self._folds]
        guesses = list(self._guesses(lane, self._phase(least, k)))
        with progress(f"searching for lane {lane.modulus}", len(guesses), "guess") as bar:
            for guess, rounds in guesses:
                if self._identified(pairs[:_TRIED_FRAMES], (guess,), rounds):
                    yield guess
                bar.update()

    def _phase(self, one: int, other: int) -> complex:
        """An offset's fraction of a pixel, from where each lane has the brightest star within its pixel."""
        apart = np.array(
            [balance.peaks(z[other])[1][0] - balance.peaks(z[one])[1][0] for z in self._folds.values()]
        )
        x, y = (np.angle(np.exp(1j * math.tau * part).sum()) / math.tau for part in (apart.real, apart.imag))
        return complex(x, y)

    def _guesses(self, lane: Lane, phase: complex) -> Iterator[tuple[Lane, int]]:
        """Lanes, each with the rounds of its search. A turn hides the phase, so half pixels follow."""
        radius_px, whole = lens_of(self._camera, None).radius, range(-int(SEARCHED_PX), int(SEARCHED_PX) + 1)
        turns = sorted(range(-_TURN_STEPS, _TURN_STEPS + 1), key=abs)
        halves = 0, 0.5, 0.5j, 0.5 + 0.5j
        plan = (
            product([0], [phase], [_QUICK, _DEEP]),
            product(turns, halves, [_QUICK]),
            product([0], halves, [_DEEP]),
        )
        for turn, fraction, rounds in chain(*plan):
            for offset in sorted((complex(x, y) + fraction for x, y in product(whole, whole)), key=abs):
                turn_deg = math.degrees(turn * _TURN_STEP_PX / radius_px)
                yield Lane(lane.modulus, *_parts(offset), turn_deg, lane.gain), rounds

    def _identified(self, measurements: Sequence[Measurement], lanes: Lanes, rounds: int) -> Fitted:
        """Those whose stars are identified with these lanes, whatever the verdict would be."""
        found = []
        for frame in (self._frame(each, lanes) for each in measurements):
            for proposal in filter(None, search(self._index, frame, rounds)):
                fitted = fit_proposal(self._index, proposal)
                if log_chance_of(proposal, fitted) <= math.log(FALSE_MATCH_LIMIT):
                    # The field of view may have been rough, which makes each search far longer.
                    fov_deg = fov_for_focal(self._camera.width, fitted.pose.optics.focal)
                    self._camera = replace(self._camera, fov_deg=fov_deg)
                    found += [] if proposal.frame.is_mirrored else [(frame, fitted)]
                    break
        return found

    def _refined(self, frames: Fitted) -> tuple[LaneFit, Fitted] | None:
        for _ in range(_MOST_STEPS):
            fitted = fit_lanes(frames) if frames else None
            if fitted is None or max(map(self._reach_px, fitted.lanes)) > FARTHEST_PX:
                return None
            if fitted.step < _SETTLED:
                break
            again = [
                Proposal("", self._frame(frame.measurement, fitted.lanes), fit.pose) for frame, fit in frames
            ]
            frames = [(each.frame, fit_proposal(self._index, each)) for each in again]
        return fitted and (fitted, frames)

    def _by_edges(self, frames: Fitted, lanes: Lanes) -> tuple[Lanes, float]:
        """Of these lanes and their ghosts, the likeliest, and its lead in log odds over the next."""
        p = min(self._moduli)
        most = max(self._camera.width, self._camera.height) // 2 // p
        rivals = {
            shift: _ghost(lanes, shift)
            for x, y in product(range(-most, most + 1), repeat=2)
            for shift in [p * complex(x, y)]
        }
        farthest = {
            shift: max(abs(each) for lane in rival for each in _parts(lane.offset))
            for shift, rival in rivals.items()
        }
        shifts = [shift for shift in rivals if farthest[shift] <= 2 * SEARCHED_PX or not shift]
        places = np.array([_parts(shift) for shift in shifts])
        # An offset beyond those searched needs far more evidence.
        odds = -2 * GHOST_MARGIN * np.array([farthest[shift] > SEARCHED_PX for shift in shifts])
        for frame, fitted in frames:
            odds += ghosts.by_edges(self._index, frame, fitted.pose, places, float(abs(places).max()))
        second, best = np.sort([-math.inf, *odds])[-2:]
        shift = shifts[np.argmax(odds)]
        return rivals[shift] if shift else lanes, float(best - second)

    def _reach_px(self, lane: Lane) -> float:
        return lane.reach_px(self._camera.width, self._camera.height)


def _ghost(lanes: Lanes, shift: complex) -> Lanes:
    """The lanes that show the same folds once the stars are moved by a multiple of the least modulus."""
    found = []
    for lane in lanes:
        x, y = (math.remainder(each, lane.modulus) for each in _parts(lane.offset - lane.turn * shift))
        found.append(replace(lane, offset_x_px=x, offset_y_px=y))
    return tuple(found)


def _parts(point: complex) -> tuple[float, float]:
    return float(point.real), float(point.imag)
