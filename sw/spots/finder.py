"""Find the spots in a frame's folds with no catalogue, by the decoder's own candidates and fit."""

import math
import time
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.spatial import KDTree

from starfold.camera import Camera
from starfold.decoder import refusal
from starfold.decoder.candidates.peel import peel
from starfold.decoder.candidates.record import CANDIDATE
from starfold.decoder.deadline import OutOfTime, grace_s, needed_s
from starfold.decoder.frame import Frame
from starfold.decoder.pose import lens_of
from starfold.decoder.robust import ALIKE, GATE
from starfold.decoder.spot import estimate
from starfold.decoder.spot.model import EVEN, spot_width
from starfold.decoder.warm_up import warm_up
from starfold.errors import InputError, checked_time_limit
from starfold.gating import AREA
from starfold.lanes import Lane
from starfold.measurement import Measurement, check_camera
from starfold.optics.background import Background
from starfold.solution import Spot
from starfold.spots.uncover import least_snr, uncover
from starfold.support.arrays import Array

TIME_LIMIT_S = 10.0
#: The fit needs some camera, and sees each spot as a star of it. Any would do.
_ANY_FOV_DEG = 10.0


def find_spots(
    measurement: Measurement,
    *,
    dark: Measurement | None = None,
    flat: Measurement | None = None,
    psf_sigma: float | None = None,
    lanes: Sequence[Lane] = (),
    time_limit_s: float = TIME_LIMIT_S,
) -> tuple[Spot, ...]:
    """The spots that are likelier than not, brightest first.

    ``dark`` and ``flat`` are as ``Tracker``'s, and ``psf_sigma`` and ``lanes`` as ``Camera``'s. A frame that
    takes longer than the time limit raises ``InputError``, since half a list would pass for a whole one.
    """
    time_limit_s = checked_time_limit(time_limit_s)
    camera = Camera(measurement.width, measurement.height, _ANY_FOV_DEG, psf_sigma, lanes=tuple(lanes))
    check_camera(measurement, camera)
    if least_s := needed_s(measurement, time_limit_s):
        raise InputError(refusal.too_large(measurement, time_limit_s, least_s).reason)
    warm_up()
    deadline = time.perf_counter() + time_limit_s + grace_s(time_limit_s)
    measurement = Background(dark, flat).subtract(measurement)
    frame = Frame(measurement, lens_of(camera, None), psf_sigma, deadline, camera.lanes)
    try:
        spots = _found(frame, camera) if frame.folds.faint else np.zeros(0, CANDIDATE)
    except OutOfTime:
        raise InputError(refusal.out_of_time(time_limit_s).reason) from None
    spots = spots[np.argsort(-spots["flux"], kind="stable")]
    return tuple(map(Spot._make, spots[spots["chance"] > 1 / 2][list(Spot._fields)].tolist()))


def _found(frame: Frame, camera: Camera) -> Array:
    if not frame.folds.sparse:
        readings = [_doubted(*uncover(each, camera), each) for each in (frame, frame.balanced) if each]
        return max(readings, key=lambda spots: spots["chance"].sum())
    folds = frame.folds
    spots = frame.in_time(peel(folds, frame.lens, int(np.count_nonzero(folds.sums))))[0].view(CANDIDATE)
    width_px = spot_width(estimate.from_candidates(spots, frame.lens))
    if frame.gated:
        noise = _rim(frame.measurement) * math.sqrt(4 * math.pi * (width_px**2 + EVEN))
        # The area gate sinks until its budget is spent, so it passes clumps of noise, and not only specks.
        spots = spots[
            spots["flux"] > noise * (least_snr(camera) if frame.measurement.gate_kind == AREA else 1)
        ]
    return _doubted(_less_remnants(spots, width_px, frame), width_px, frame)


def _rim(measurement: Measurement) -> float:
    """The median of the lit buckets beside empty ones. A spot's own light has faded into the noise there."""
    rims = (fold[(fold > 0) & maximum_filter(fold == 0, 3, mode="wrap")] for fold in measurement.folds)
    values = np.concatenate(list(rims))
    return float(np.median(values)) if len(values) else 0.0


def _less_remnants(spots: Array, width_px: float, frame: Frame) -> Array:
    """Without those that lie, in some lane, on a far brighter spot. They are what peeling it left."""
    is_kept = np.ones(len(spots), bool)
    for tree in _lanes(spots, frame):
        # The brighter spot of each pair is the first.
        one, two = tree.query_pairs(math.sqrt(GATE * (width_px**2 + EVEN)), output_type="ndarray").T
        is_kept[two[ALIKE**3 * spots["flux"][two] < spots["flux"][one]]] = False
    return spots[is_kept]


def _doubted(spots: Array, width_px: float, frame: Frame) -> Array:
    """A spot that others overlap in every lane may be made of their light, and so loses that much chance."""
    if len(spots) > 1:
        apart = np.max([tree.query(tree.data, 2)[0][:, 1] for tree in _lanes(spots, frame)], axis=0)
        spots["chance"] *= 1 - np.exp(-(apart**2) / (4 * (width_px**2 + EVEN)))
    return spots


def _lanes(spots: Array, frame: Frame) -> Iterator[KDTree]:
    """The spots' places in each fold."""
    for k, p in enumerate(frame.measurement.moduli):
        a, b, _ = frame.folds.mounts[k] if frame.lanes else (1, 0, 1)
        places = a * (spots["x"] + 1j * spots["y"]) + b
        # The second remainder takes what the first has rounded up to p.
        yield KDTree(places.view(float).reshape(-1, 2) % p % p, boxsize=p)
