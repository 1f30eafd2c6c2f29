"""Star identification by triangles, then the attitude: the step that SRGF and all the baselines share.

As in the paper, every three candidates are looked up by their edges in the thinned catalogue. Among eight
candidates a chance triangle is common, so each match is also weighed against chance, and a weak one refused.
"""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from scipy.special import expit, logsumexp

from starfold.baselines import pair_table
from starfold.camera import Camera
from starfold.sky import catalogue
from starfold.solution import Reason, Solution, Star
from starfold.support.arrays import Floats, Ints

#: The paper's limit. Only the brightest candidates are used.
MAX_CANDIDATES = 8
#: Solutions less sure than this are refused. A stricter limit would refuse most bare triangles.
MAX_FALSE_MATCH = 0.05
#: The search ends at a match this sure.
_SURE = 1e-5
#: How far an edge or a further star may be from the catalogue's.
_TOLERANCE_PX = 0.8
#: The field of view is first taken as exact, then as this far off. Each guess has its prior probability.
_SCALE_ERRORS = {0.0: 0.9, 0.021: 0.1}
#: The errors that a centroid may have, taken as equally likely.
_CENTROID_ERRORS_PX = np.array([0.04, 0.08, 0.16, 0.32])
#: The scatter of a candidate's magnitude about the catalogue's, crowding included.
_MAGNITUDE_ERROR = 0.35
#: The odds that a candidate is a true star. About one in three is, at the paper's moduli.
_TRUE_ODDS = 0.5
#: The number of stars grows by the factor e to this power with each magnitude.
_COUNT_SLOPE = 1.06
#: Stars so bunched that the attitude's error at the picture's corner may exceed this are refused.
_MAX_CORNER_ERROR_PX = 0.8


@dataclass(frozen=True, eq=False)
class Candidates:
    """Possible stars, brightest first: rows of ``(x, y)``, and the counts in one fold."""

    xy: Floats
    flux: Floats


class Identifier:
    """Finds the attitude from a list of candidates, most of which may be false.

    With ``exact_fov`` it does not go on to try a field of view that is 2% off, which makes failure quicker.
    """

    def __init__(self, camera: Camera, *, exact_fov: bool = False) -> None:
        self._scale_errors = list(_SCALE_ERRORS)[: 1 if exact_fov else None]
        self.camera, self._share = camera, pair_table.field_share(camera)
        self._table, self._stars, self._tree = pair_table.load(camera), catalogue.load(), _star_tree()

    def identify(self, candidates: Candidates, deadline: float = math.inf) -> Solution:
        """The attitude, or the reason for none. It gives up at ``deadline``, by ``time.perf_counter``."""
        found = Candidates(candidates.xy[:MAX_CANDIDATES], candidates.flux[:MAX_CANDIDATES])
        try:
            return self._identify(found, deadline)
        except TimeoutError:
            return Solution(reason="the time limit ran out: try a longer one", reason_code=Reason.TIME_LIMIT)

    def _identify(self, found: Candidates, deadline: float) -> Solution:
        if (total := len(found.flux)) < 3:
            return Solution(
                reason=f"a triangle needs three stars, and the folds gave {total}",
                reason_code=Reason.FEW_STARS,
            )
        for scale_error in self._scale_errors:
            if (best := self._search(found, scale_error, deadline)) is None:
                continue
            # A flat or isosceles triangle also fits its mirror image, so a few stars may come from there.
            if len(best.stars) < min(total, 5):
                flipped = Candidates(found.xy * (-1, 1) + (self.camera.width - 1, 0), found.flux)
                mirrored = self._search(flipped, scale_error, deadline)
                if mirrored and len(mirrored.stars) > len(best.stars):
                    return Solution(
                        reason="the picture seems to be mirrored; flip it", reason_code=Reason.MIRRORED
                    )
            return best
        return Solution(
            reason=f"no three of the {total} candidates make a sure triangle in the catalogue; "
            "try larger moduli or the default decoder, and check the field of view",
            reason_code=Reason.NO_MATCH,
        )

    def _search(self, found: Candidates, scale_error: float, deadline: float) -> Solution | None:
        """The surest match, if any is sure enough."""
        best, least = None, MAX_FALSE_MATCH
        for trio, stars in self._triangles(found, scale_error, deadline):
            _check_time(deadline)
            solution = self._solve(found, trio, stars, scale_error)
            chance = solution.false_match_probability
            if chance is not None and chance < least:
                best, least = solution, chance
            if least < _SURE:
                break
        return best

    def _triangles(
        self, found: Candidates, scale_error: float, deadline: float
    ) -> Iterator[tuple[list[int], Ints]]:
        """Each three candidates, brightest first, with each three stars of the same edges and handedness."""
        rays, (magnitudes, doubt) = self.camera.unproject(found.xy), self._magnitudes(found)
        chords = np.linalg.norm(rays[:, None] - rays, axis=-1)
        tolerance = _TOLERANCE_PX / self.camera.focal_px

        @cache
        def edges(i: int, j: int) -> Ints:
            slack = tolerance + scale_error * chords[i, j]
            pairs = self._table.between(chords[i, j] - slack, chords[i, j] + slack)
            # Stars three deviations from the candidates' brightness could not pass, so drop them early.
            misses = magnitudes[[i, j]] - self._stars.magnitudes[pairs]
            pairs = pairs[
                (np.abs(misses[:, 0] - misses[:, 1]) < 3 * math.sqrt(2) * _MAGNITUDE_ERROR)
                & (np.abs(misses[:, 0] + misses[:, 1]) < 6 * math.sqrt(_MAGNITUDE_ERROR**2 / 2 + doubt**2))
            ]
            return pairs[np.argsort(pairs[:, 0], kind="stable")]

        for k in range(2, len(rays)):
            for i, j in combinations(range(k), 2):
                _check_time(deadline)
                stars = _join(edges(i, j), edges(i, k))
                wanted = chords[[i, j, k], [j, k, i]]
                gap = self._stars.vectors[stars[:, 1]] - self._stars.vectors[stars[:, 2]]
                third = np.sqrt(np.einsum("ij,ij->i", gap, gap))
                stars = stars[np.abs(third - wanted[1]) < tolerance + scale_error * wanted[1]]
                if not len(stars):
                    continue
                corners = self._stars.vectors[stars]
                sides = np.linalg.norm(corners - corners[:, [1, 2, 0]], axis=-1)
                scale = sides.sum(axis=1, keepdims=True) / wanted.sum() if scale_error else 1.0
                alike = (np.abs(sides - scale * wanted) < tolerance).all(axis=1)
                handed = np.linalg.det(corners) * np.linalg.det(rays[[i, j, k]]) > 0
                for match in stars[alike & handed]:
                    yield [i, j, k], match

    def _solve(self, found: Candidates, trio: list[int], stars: Ints, scale_error: float) -> Solution:
        """Fit a triangle, add the other candidates that fall on stars, fit again, and weigh the result."""
        camera, matrix = _fit(self.camera, found.xy[trio], self._stars.vectors[stars], bool(scale_error))
        reach = 2 * _TOLERANCE_PX / camera.focal_px
        _, nearest = self._tree.query(camera.unproject(found.xy) @ matrix, distance_upper_bound=reach)
        nearest[trio] = stars
        matched = np.flatnonzero(nearest < self._tree.n)
        stars, first = np.unique(nearest[matched], return_index=True)
        matched = matched[first]
        xy, flux, known = found.xy[matched], found.flux[matched], self._stars[stars]
        if len(stars) < 3:
            return Solution()
        if len(stars) > 3:
            camera, matrix = _fit(camera, xy, known.vectors, bool(scale_error))
        rays = known.vectors @ matrix.T
        predicted = camera.project(rays)
        spread = np.linalg.inv(len(rays) * np.eye(3) - rays.T @ rays) / camera.focal_px**2
        log_places, error_px = _weigh_places(xy - predicted, predicted, spread, scale_error)
        if error_px * math.sqrt(spread[2, 2]) * camera.half_diagonal_px > _MAX_CORNER_ERROR_PX:
            return Solution()
        # The other ways to explain the candidates: no more than two of them are true.
        others = sum(math.comb(len(found.flux), true) * _TRUE_ODDS**true for true in range(3))
        log_prior = math.log(_SCALE_ERRORS[scale_error] * _TRUE_ODDS ** len(stars) / others)
        log_odds = log_prior + log_places + self._weigh_brightness(found, matched, stars)
        x, y, z = known.vectors.T
        ra, dec = np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arcsin(z))
        columns = [column.tolist() for column in (*predicted.T, flux, known.ids, ra, dec, known.magnitudes)]
        return Solution(
            matrix=matrix,
            covariance=spread * error_px**2,
            false_match_probability=float(expit(-log_odds)),
            camera=camera,
            stars=tuple(sorted(map(Star, *columns), key=lambda star: -star.flux)),
        )

    def _magnitudes(self, found: Candidates) -> tuple[Floats, float]:
        """The candidates' magnitudes, and the deviation of the error that they share."""
        if self.camera.zero_point is not None:
            return 2.5 * np.log10(self.camera.zero_point / found.flux), 0.2
        # All that is known is that the brightest candidate is about a typical field's brightest star.
        typical = self._stars.magnitudes[min(round(1 / self._share), len(self._stars) - 1)]
        return typical + 2.5 * np.log10(found.flux[0] / found.flux), 1.2

    def _weigh_brightness(self, found: Candidates, matched: Ints, stars: Ints) -> float:
        """The log of how well the matched fluxes fit these stars, over the density of such stars per px²."""
        magnitudes, doubt = self._magnitudes(found)
        misses = magnitudes[matched] - self._stars.magnitudes[stars]
        covariance = _MAGNITUDE_ERROR**2 * np.eye(len(stars)) + doubt**2
        misfit = misses @ np.linalg.solve(covariance, misses) + np.linalg.slogdet(2 * math.pi * covariance)[1]
        density = _COUNT_SLOPE * (stars + 1) * self._share / (self.camera.width * self.camera.height)
        return float(-misfit / 2 - np.log(density).sum())


@cache
def _star_tree() -> KDTree:
    """The stars that may confirm a triangle, thinned or not."""
    return KDTree(catalogue.load().vectors[: pair_table.MAX_STARS], balanced_tree=False)


def _check_time(deadline: float) -> None:
    if time.perf_counter() > deadline:
        raise TimeoutError


def _join(left: Ints, right: Ints) -> Ints:
    """Rows ``(a, b, c)`` for every ``(a, b)`` in ``left`` and ``(a, c)`` in ``right``, which is sorted."""
    start, stop = (right[:, 0].searchsorted(left[:, 0], side) for side in ("left", "right"))
    counts = stop - start
    partners = np.arange(counts.sum()) + np.repeat(stop - counts.cumsum(), counts)
    return np.column_stack([np.repeat(left, counts, axis=0), right[partners, 1]])


def _fit(camera: Camera, xy: Floats, vectors: Floats, rescale: bool) -> tuple[Camera, Floats]:
    """The least-squares attitude, after fitting the field of view if asked to."""
    for _ in range(2 * rescale):
        ratio = np.sqrt(vectors.var(axis=0).sum() / camera.unproject(xy).var(axis=0).sum())
        camera = replace(
            camera, fov_deg=2 * math.degrees(math.atan(ratio * camera.width / 2 / camera.focal_px))
        )
    return camera, Rotation.align_vectors(camera.unproject(xy), vectors)[0].as_matrix()


def _weigh_places(misses: Floats, places: Floats, spread: Floats, scale_error: float) -> tuple[float, float]:
    """The log density of the positions, averaged over all attitudes, and the likely centroid error.

    ``spread`` is the attitude's covariance for an error of one pixel.
    """
    free, volume = 3, math.sqrt(np.linalg.det(spread)) / (8 * math.pi**2)
    if scale_error:
        free, volume = 4, volume / (math.sqrt(places.var(axis=0).sum() * len(places)) * 2 * scale_error)
    variances = _CENTROID_ERRORS_PX**2
    logs = -(misses**2).sum() / (2 * variances) - (misses.size - free) / 2 * np.log(2 * math.pi * variances)
    total = logsumexp(logs)
    return float(total + math.log(volume / len(logs))), math.sqrt(np.exp(logs - total) @ variances)
