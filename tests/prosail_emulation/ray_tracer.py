"""Photons through spherical crowns of small, randomly turned leaves, over a Lambertian ground.

It shares nothing with the model. Crowns stand at random, and where they overlap their leaves add.
"""

from typing import NamedTuple

import numpy as np

SIDE = 24.0  # of the plot, which repeats; a crown's radius is 1
_STEP = 0.04
_CELLS = 8  # to a unit of length


class Traced(NamedTuple):
    reflectance: float  # toward the sensor
    absorbed: float  # by the leaves
    cover: float  # seen from above
    crown: float  # the share of the ground below a crown


def _leaf_density(crown, lai, random):
    size = int(SIDE * _CELLS)
    if crown == 1:
        return np.full((size, size, 2 * _CELLS), lai / 2), 1.0
    count = round(-np.log(1 - crown) * SIDE**2 / np.pi)
    x = (np.arange(size) + 0.5) / _CELLS
    z = (np.arange(2 * _CELLS) + 0.5) / _CELLS - 1
    density = np.zeros((size, size, len(z)))
    for east, north in random.random((count, 2)) * SIDE:
        dx, dy = ((x - centre + SIDE / 2) % SIDE - SIDE / 2 for centre in (east, north))
        rows, cols = np.flatnonzero(abs(dx) < 1), np.flatnonzero(abs(dy) < 1)
        density[np.ix_(rows, cols)] += dx[rows, None, None] ** 2 + dy[cols, None] ** 2 + z**2 < 1
    return density * lai / (2 * density.mean()), float(density.any(axis=2).mean())


def _walk(density, places, directions, limits):
    """Move until the optical depth reaches its limit or the layer ends; return the depths."""
    depths, moving = np.zeros(len(places)), np.arange(len(places))
    while moving.size:
        middle = places[moving] + directions[moving] * _STEP / 2
        inside = (middle[:, 2] > 0) & (middle[:, 2] < 2)
        cells = (middle * _CELLS // 1).astype(int) % density.shape
        gain = np.where(inside, 0.5 * density[*cells.T] * _STEP, 0)
        share = np.minimum((limits[moving] - depths[moving]) / np.maximum(gain, 1e-12), 1)
        places[moving] += directions[moving] * (_STEP * share)[:, None]
        depths[moving] += gain * share
        moving = moving[inside & (share == 1)]
    return depths


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _lambertian(normals, random):
    return _unit(normals + 0.9999 * _unit(random.normal(size=normals.shape)))


def _toward(zenith, azimuth):
    zenith, azimuth = np.radians([zenith, azimuth])
    return np.array([np.cos(azimuth), np.sin(azimuth), 0]) * np.sin(zenith) + [0, 0, np.cos(zenith)]


def trace(crown, lai, leaf, ground, angles, photons=12_000):
    """``leaf`` is a reflectance and a transmittance; ``angles`` are in the model's order."""
    random, (reflectance, transmittance) = np.random.default_rng(0), leaf
    density, crown = _leaf_density(crown, lai, random)
    view, up = _toward(*angles[1:]), np.array([0, 0, 1.0])

    def gaps(starts, direction):
        directions = np.tile(direction, (len(starts), 1))
        return np.exp(-_walk(density, starts.copy(), directions, np.full(len(starts), np.inf)))

    places = random.random((photons, 3)) * [SIDE, SIDE, 0] + 2 * up
    cover = 1 - gaps(places, -up).mean()
    directions, weights = np.tile(-_toward(angles[0], 0), (photons, 1)), np.ones(photons)
    seen = absorbed = 0.0
    while len(weights):
        limits = random.exponential(size=len(weights))
        on_leaf = _walk(density, places, directions, limits) >= limits - 1e-9
        staying = on_leaf | (directions[:, 2] < 0)
        places, directions, weights, on_leaf = (
            each[staying] for each in (places, directions, weights, on_leaf)
        )
        places[~on_leaf, 2] = 0
        # A leaf is met in proportion to the area that it shows.
        normals = np.where(on_leaf[:, None], _lambertian(-directions, random), up)
        front, back = np.where(on_leaf, reflectance, ground), on_leaf * transmittance
        facing = normals @ view
        radiance = weights * np.where(facing > 0, front, back) * abs(facing) / view[2]
        seen += radiance @ gaps(places, view)
        absorbed += weights[on_leaf].sum() * (1 - reflectance - transmittance)
        through = random.random(len(weights)) * (front + back) > front
        directions = _lambertian(np.where(through[:, None], -normals, normals), random)
        alive = random.random(len(weights)) < front + back
        places, directions, weights = places[alive], directions[alive], weights[alive]
    return Traced(seen / photons, absorbed / photons, cover, crown)
