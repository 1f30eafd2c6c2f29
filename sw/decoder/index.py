"""The catalogue, arranged for one size of field, and cached on disk."""

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np

from starfold.camera import Camera
from starfold.sky import aberration, catalogue, proper_motion
from starfold.support.array_cache import cached_arrays
from starfold.support.arrays import Array, Floats
from starfold.support.progress import progress

VERSION = 2
#: Cameras whose fields differ by less than this factor mostly share an index.
_FIELD_STEP = 1.06
#: Stars kept for an average field, of each kind. The emptiest sky has about a third of the average.
_STARS_PER_FIELD, _GUIDES_PER_FIELD = 400, 40
#: Bounds the index of a field so narrow that the catalogue can hardly fill it.
_MOST_GUIDES = 120_000
#: An anchor has fewer brighter stars than this within this share of the field's side.
ANCHOR_RANK, _NEAR = 10, 0.45
#: In the field's sides: the longest pair of anchors, and a voxel. The grid has at most so many along an axis.
_LONGEST, _VOXEL, _MOST_VOXELS = 1.15, 0.3, 128
#: A search takes a cell's guides so many at a time. Of all that it lists, about 18 fall in the picture.
GUIDES_AT_ONCE = 8
_GUIDES_PER_CELL = _GUIDES_PER_FIELD + GUIDES_AT_ONCE
#: So many magnitudes make a factor of ten in flux.
POGSON = 2.5
#: Stars closer than this are one spot to the search.
_BLEND_PX = 2.0


class Index(NamedTuple):
    """Stars are rows of ``(x, y, z, flux)``: a unit vector, and the flux relative to magnitude 0.

    A cubic grid of voxels encloses the unit sphere. ``stars`` are sorted by voxel and then from the
    brightest, for the fit. ``guides`` are the bright ones, brightest first, which test an attitude. A guide's
    rank is the number of brighter ones near it, and those of low rank, which propose an attitude, are
    anchors.
    """

    stars: Array
    ids: Array
    #: Where each voxel's stars start in ``stars``.
    starts: Array
    guides: Array
    guide_rows: Array
    #: For each voxel on the sphere, its row in ``views``.
    cells: Array
    #: The guides that a boresight in that voxel may see, brightest first, padded with -1.
    views: Array
    #: Pairs of anchors that fit in the picture, the brighter first, sorted by ``chords``.
    pairs: Array
    chords: Array
    #: ``[member, pair]``: the logarithm of each one's flux, and its rank. A search reads them in runs.
    pair_light: Array
    pair_ranks: Array


def load(camera: Camera) -> Index:
    """The index for a camera, from the cache or else built into it."""
    step = round(math.log(camera.focal_px, _FIELD_STEP))
    name = f"index-v{VERSION}-{camera.width}x{camera.height}-f{step}"
    return Index(*cached_arrays(name, lambda: build(camera.width, camera.height, _FIELD_STEP**step)))


def move(index: Index, date: datetime | None, observer_km_s: aberration.Velocity | None) -> Index:
    """Put an index's stars, in place, where an observer with this velocity sees them at this date."""
    if date or observer_km_s:
        # Few stars move far enough to leave their voxel or their place among the chords.
        vectors = proper_motion.moved(index.stars[:, :3], index.ids, date) if date else index.stars[:, :3]
        index.stars[:, :3] = aberration.apparent(vectors, observer_km_s) if observer_km_s else vectors
        index.guides[:, :3] = index.stars[index.guide_rows, :3]
    return index


def build(width: int, height: int, focal_px: float) -> Index:
    """Arrange the catalogue for a picture of this size and about this focal length."""
    # A strip is indexed as if it were wider: it would otherwise need every star paired with thousands.
    half_x, half_y = (math.atan(max(a, b / 4) / 2 / focal_px) for a, b in ((width, height), (height, width)))
    area = 4 * math.asin(math.sin(half_x) * math.sin(half_y))
    side, fields = math.sqrt(area), 4 * math.pi / area
    reach = math.atan(math.hypot(width, height) / 2 / focal_px)
    grid = min(math.ceil(2 / (_VOXEL * side)), _MOST_VOXELS)
    with progress("indexing the stars", 3, "step") as bar:
        sky = catalogue.load()[: round(_STARS_PER_FIELD * fields)]
        stars = np.column_stack([sky.vectors, 10 ** (-sky.magnitudes / POGSON)]).astype(np.float32)
        voxels = np.ravel_multi_index(tuple(_voxel(sky.vectors, grid).T), (grid,) * 3)
        order = np.argsort(voxels, kind="stable")
        starts = np.searchsorted(voxels[order], np.arange(grid**3 + 1)).astype(np.int32)
        bar.update()
        guides = stars[: min(round(_GUIDES_PER_FIELD * fields), _MOST_GUIDES)]
        single = np.flatnonzero(_brighter_within(guides, _BLEND_PX / focal_px) == 0)
        guides, guide_rows = guides[single], np.argsort(order)[single].astype(np.int32)
        ranks = _brighter_within(guides, _NEAR * side).clip(max=np.iinfo(np.uint8).max).astype(np.uint8)
        cells, views = _views(guides, grid, reach)
        bar.update()
        anchors = np.flatnonzero(ranks < ANCHOR_RANK)[: _MOST_GUIDES // 3]
        pairs = anchors[_pairs_within(guides[anchors], _LONGEST * side)].astype(np.int32)
        chords = np.linalg.norm(guides[pairs[:, 0], :3] - guides[pairs[:, 1], :3], axis=1)
        by_chord = np.argsort(chords)
        bar.update()
    pairs, chords = pairs[by_chord], chords[by_chord]
    members = np.ascontiguousarray(pairs.T)
    by_pair = pairs, chords, np.log(guides[:, 3])[members], ranks[members]
    return Index(stars[order], sky.ids[order], starts, guides, guide_rows, cells, views, *by_pair)


def _voxel(vectors: Floats, grid: int) -> Array:
    return np.asarray((vectors + 1) * (grid / 2), int).clip(max=grid - 1)


def _pairs_within(stars: Array, chord: float) -> Array:
    from scipy.spatial import cKDTree

    return np.asarray(cKDTree(stars[:, :3]).query_pairs(chord, output_type="ndarray"))


def _brighter_within(stars: Array, chord: float) -> Array:
    return np.bincount(_pairs_within(stars, chord)[:, 1], minlength=len(stars))


def _views(guides: Array, grid: int, reach: float) -> tuple[Array, Array]:
    from scipy.spatial import cKDTree

    axis = (np.arange(grid) + 0.5) * 2 / grid - 1
    radii = np.sqrt(axis[:, None, None] ** 2 + axis[:, None] ** 2 + axis**2)
    on_sphere = np.abs(radii - 1) <= math.sqrt(3) / grid
    centres = axis[np.argwhere(on_sphere)] / radii[on_sphere][:, None]
    cells = np.zeros(on_sphere.shape, np.int32)
    cells[on_sphere] = np.arange(len(centres))
    near = cKDTree(centres).sparse_distance_matrix(
        cKDTree(guides[:, :3]), reach + 0.5 / grid, output_type="ndarray"
    )
    cell, guide = np.divmod(np.sort(near["i"] * len(guides) + near["j"]), len(guides))
    place = np.arange(len(cell)) - np.searchsorted(cell, np.arange(len(centres)))[cell]
    listed = place < _GUIDES_PER_CELL
    views = np.full((len(centres), _GUIDES_PER_CELL), -1, np.int32)
    views[cell[listed], place[listed]] = guide[listed]
    return cells, views
