"""Faults that can be added to any picture, real or rendered. Each returns a new picture of the same type.

Levels are in counts, and angles run from the rows towards the columns. What moves light about leaves the
picture's centre where it is, so the true attitude does not change.
"""

import math

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from starfold.support.arrays import Array, Floats

#: The deviation of a trail's profile, in pixels.
_TRAIL_SIGMA = 0.9
#: A particle's track is this many pixels long on average, which leaves 87% of them 1 to 5 long.
_TRACK_PX = 3
_CAPTION = "2031-11-02 03:17:45\nExposure 4.0 s\nGain 120\nSensor -3.5 C\nRoof camera, east"


def full_scale_of(picture: Array) -> int:
    """The highest count of the narrowest converter, of 8 bits or more, that could have given the picture."""
    return (1 << max(int(picture.max()).bit_length(), 8)) - 1


def satellite_trail(rng: np.random.Generator, picture: Array, angle_deg: float, share: float = 0.3) -> Array:
    """A line across the picture, through its middle half, whose peak is a ``share`` of full scale."""
    height, width = picture.shape
    x, y = np.arange(width, dtype=np.float32), np.arange(height, dtype=np.float32)[:, None]
    x, y = x - rng.uniform(0.25, 0.75) * width, y - rng.uniform(0.25, 0.75) * height
    distance = y * math.cos(math.radians(angle_deg)) - x * math.sin(math.radians(angle_deg))
    near = np.nonzero(np.abs(distance) < 5 * _TRAIL_SIGMA)
    full_scale = full_scale_of(picture)
    profile = np.exp(-0.5 * (distance[near] / _TRAIL_SIGMA) ** 2)
    return _add(picture, near, share * full_scale * profile, full_scale)


def hot_column(rng: np.random.Generator, picture: Array, width_px: int = 1, share: float = 0.3) -> Array:
    """Neighbouring columns, somewhere, that read a ``share`` of full scale too high."""
    first, full_scale = rng.integers(picture.shape[1] - width_px + 1), full_scale_of(picture)
    return _add(picture, np.s_[:, first : first + width_px], share * full_scale, full_scale)


def particle_hits(
    rng: np.random.Generator,
    picture: Array,
    count: int,
    level: float | None = None,
    full_scale: int | None = None,
) -> Array:
    """Straight tracks one pixel wide, of about ``level`` counts a pixel: by default, half of full scale."""
    full_scale = full_scale or full_scale_of(picture)
    lengths = rng.geometric(1 / _TRACK_PX, count)
    track = np.repeat(np.arange(count), lengths)
    along = np.arange(track.size) - (lengths.cumsum() - lengths)[track]
    headings = rng.uniform(0, 2 * math.pi, count)
    steps = np.stack([np.sin(headings), np.cos(headings)], axis=1)
    places = np.floor(rng.uniform(0, picture.shape, (count, 2))[track] + along[:, None] * steps[track])
    charges = (
        (level or full_scale / 2) * rng.uniform(0.6, 1.4, count)[track] * rng.uniform(0.8, 1.2, track.size)
    )
    inside = ((places >= 0) & (places < picture.shape)).all(axis=1)
    return _add(picture, tuple(places[inside].astype(int).T), charges[inside], full_scale)


def hot_pixels(rng: np.random.Generator, picture: Array, count: int) -> Array:
    """Single saturated pixels."""
    full_scale = full_scale_of(picture)
    return _add(picture, tuple(rng.integers(picture.shape, size=(count, 2)).T), full_scale, full_scale)


def planet(rng: np.random.Generator, picture: Array, width_px: float = 15) -> Array:
    """A saturated disc, somewhere."""
    y, x = np.ogrid[: picture.shape[0], : picture.shape[1]]
    row, column = rng.uniform(0, picture.shape)
    full_scale = full_scale_of(picture)
    return _add(picture, np.nonzero(np.hypot(x - column, y - row) <= width_px / 2), full_scale, full_scale)


def caption(rng: np.random.Generator, picture: Array) -> Array:
    """Five lines of text at full scale, 11 to 30 pixels high, burnt into a corner."""
    height, width = picture.shape
    pen = ImageDraw.Draw(page := Image.new("L", (width, height)))
    font = ImageFont.load_default(size := int(rng.integers(11, 31)))
    _, _, right, bottom = pen.multiline_textbbox((0, 0), _CAPTION, font)
    corner = rng.choice([size, width - right - size]), rng.choice([size, height - bottom - size])
    pen.multiline_text(corner, _CAPTION, 255, font)
    ink = np.asarray(page) / 255
    return _like(picture, picture * (1 - ink) + ink * full_scale_of(picture))


def colour_mosaic(picture: Array, sky_share: float = 0.1) -> Array:
    """The raw picture of an RGGB sensor under an orange sky, whose red is a ``sky_share`` of full scale."""
    tiles, full_scale = [-(-side // 2) for side in picture.shape], full_scale_of(picture)
    response, sky = (
        np.tile(block, tiles)[: picture.shape[0], : picture.shape[1]]
        for block in ([[0.7, 1.0], [1.0, 0.6]], [[1.0, 0.6], [0.6, 0.15]])
    )
    return _like(picture, np.minimum(picture * response + sky * sky_share * full_scale, full_scale))


def smear(picture: Array, length_px: float, angle_deg: float, seed: int = 0) -> Array:
    """Spread every pixel evenly along a line about itself, and put back the noise that this smooths away."""
    radius, points = math.ceil(length_px / 2) + 1, 8 * math.ceil(length_px) + 1
    along = ((np.arange(points) + 0.5) / points - 0.5) * length_px
    across, down = (
        (1 - np.abs(np.arange(-radius, radius + 1) - along[:, None] * part)).clip(0)
        for part in (math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg)))
    )
    kernel = (down.T @ across / points).round(12)
    counts = picture.astype(np.float32)
    noise = np.quantile(np.abs(np.diff(counts[::4])), 0.683) * math.sqrt((1 - (kernel**2).sum()) / 2)
    fresh = noise * np.random.default_rng(seed).standard_normal(picture.shape, np.float32)
    smeared = ndimage.correlate(counts, kernel, mode="reflect") + fresh
    return _like(picture, smeared.clip(0, full_scale_of(picture)))


def oblong_pixels(picture: Array, taller: float) -> Array:
    """The picture as pixels would take it that are ``1 + taller`` times as tall as they are wide."""
    return _resample(picture, np.array([[1 + taller, 0], [0, 1]]))


def shear(picture: Array, shift_px: float) -> Array:
    """Slide the rows sideways, the last by ``shift_px`` more than the first."""
    return _resample(picture, np.array([[1, 0], [-shift_px / (picture.shape[0] - 1), 1]]))


def torn(picture: Array, row: int, lost_px: int) -> Array:
    """The stream loses pixels at the start of a row, so that the rest slides left."""
    stream, start = picture.ravel(), row * picture.shape[1]
    return np.concatenate([stream[:start], stream[start + lost_px :], stream[:lost_px]]).reshape(
        picture.shape
    )


def doubled(picture: Array, across_px: int, down_px: int = 0) -> Array:
    """Half of the exposure lies elsewhere, as after a knock."""
    return _like(picture, picture / 2 + np.roll(picture, (down_px, across_px), (0, 1)) / 2)


def _resample(picture: Array, source_of: Floats) -> Array:
    """Each pixel takes its light from ``source_of @ (y, x)``, about the centre. Outside is plain sky."""
    centre = (np.array(picture.shape) - 1) / 2
    offset, sky = centre - source_of @ centre, float(np.median(picture[::4, ::4]))
    moved = ndimage.affine_transform(picture.astype(np.float32), source_of, offset, order=1, cval=sky)
    return _like(picture, moved)


def _add(picture: Array, where: tuple[Array | slice, ...], counts: Array | float, full_scale: int) -> Array:
    faulty = picture.copy()
    faulty[where] = np.rint(np.minimum(picture[where].astype(float) + counts, full_scale))
    return faulty


def _like(picture: Array, counts: Array) -> Array:
    return np.asarray(np.rint(counts), picture.dtype)
