"""A sensor's counts with their noise, drawn quickly enough for many thousands of frames."""

import math
from functools import cache

import numpy as np
from scipy.special import gammaln, ndtr, ndtri, xlogy

from starfold.support.arrays import Array, Floats

#: Noise is looked up by a random 16-bit word.
_WORDS = 1 << 16
#: This many words at each end stand for the tails, which are drawn exactly.
_TAIL = 64
#: Light that would leave a photon in fewer than one such pixel in a thousand is left out.
_DARK = 1e-3


def read_out(
    rng: np.random.Generator, light: Array, glare: Array | None, *, sky: float, bias: float, read_noise: float
) -> Array:
    """Unclipped counts: Poisson noise on ``light`` and an even ``sky``, and read noise about a ``bias``.

    ``glare`` is more light that covers much of the picture, whose shot noise is taken to be Gaussian.
    """
    lowest, cumulative, table = _dark_sky(sky, bias, read_noise)
    words = _words(rng, light.size)
    counts = table.take(words)
    tails = np.flatnonzero(words + np.uint16(_TAIL) < 2 * _TAIL)
    counts[tails] = lowest + cumulative.searchsorted((words[tails] + rng.random(tails.size)) / _WORDS)
    lit = np.flatnonzero(light > _DARK)
    counts[lit] += rng.poisson(light.ravel()[lit].clip(max=1e9))
    if glare is not None:
        shot = np.sqrt(glare.ravel()) * _normal().take(_words(rng, light.size))
        counts += np.rint(glare.ravel() + shot).astype(np.int32)
    return np.asarray(counts.reshape(light.shape))


def _words(rng: np.random.Generator, count: int) -> Array:
    return rng.bit_generator.random_raw(-(-count // 4)).astype("<u8", copy=False).view("<u2")[:count]


@cache
def _normal() -> Array:
    return np.asarray(ndtri((np.arange(_WORDS) + 0.5) / _WORDS), np.float32)


@cache
def _dark_sky(sky: float, bias: float, read_noise: float) -> tuple[int, Floats, Array]:
    """The lowest count of a starless pixel, the chance of each count or less, and each word's count."""
    photons = np.arange(math.ceil(sky + 10 * math.sqrt(sky) + 10))
    counts = np.arange(math.floor(bias - 8 * read_noise), math.ceil(bias + 8 * read_noise) + len(photons))
    chances = np.exp(xlogy(photons, sky) - sky - gammaln(photons + 1))
    cumulative = ndtr((counts[:, None] + 0.5 - bias - photons) / max(read_noise, 1e-9)) @ chances
    table = counts[cumulative.searchsorted((np.arange(_WORDS) + 0.5) / _WORDS)]
    return int(counts[0]), cumulative, table.astype(np.int32)
