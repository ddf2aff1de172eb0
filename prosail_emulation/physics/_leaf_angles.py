"""What a canopy's leaf angles mean for one sun and view: extinction and scattering geometry.

Leaves fall in 18 inclination classes with Campbell's (1990) ellipsoidal distribution. The sums
over the classes are smooth in the mean angle, so each is kept as a Chebyshev series in it.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev, legendre

SERIES_TERMS = 28

VIEWING = np.dtype(
    [
        ("sun_extinction", "f8", SERIES_TERMS),
        ("view_extinction", "f8", SERIES_TERMS),
        ("nadir_extinction", "f8", SERIES_TERMS),
        ("squared_cosine", "f8", SERIES_TERMS),
        ("reflection", "f8", SERIES_TERMS),
        ("transmission", "f8", SERIES_TERMS),
        ("hotspot_distance", "f8"),
        ("sun_path", "f8"),  # 1 / cos(zenith)
        ("view_path", "f8"),
        ("sky_share", "f8"),
    ]
)

_CLASS_WIDTH = np.radians(5)
_INCLINATIONS = (np.arange(18) + 0.5) * _CLASS_WIDTH


def viewing_records(angles: np.ndarray, sky_share: np.ndarray) -> np.ndarray:
    """One VIEWING record for each row of sun zenith, view zenith and folded azimuth."""
    sun, view, azimuth = np.radians(angles).T[:, :, None]
    reflection, transmission = _bidirectional_scattering(sun, view, azimuth)
    by_class = {
        "sun_extinction": _extinction(sun),
        "view_extinction": _extinction(view),
        "nadir_extinction": np.cos(_INCLINATIONS),
        "squared_cosine": np.cos(_INCLINATIONS) ** 2,
        "reflection": reflection,
        "transmission": transmission,
    }
    records = np.zeros(len(angles), VIEWING)
    for name, values in by_class.items():
        records[name] = values @ _frequency_series()
    # The law of cosines, in the form that cannot go negative beside the hot spot.
    across = 4 * np.tan(sun) * np.tan(view) * np.sin(azimuth / 2) ** 2
    records["hotspot_distance"] = np.sqrt((np.tan(sun) - np.tan(view)) ** 2 + across)[:, 0]
    records["sun_path"], records["view_path"] = 1 / np.cos([sun[:, 0], view[:, 0]])
    records["sky_share"] = sky_share
    return records


@functools.cache
def _frequency_series() -> np.ndarray:
    """Each class's share of the leaves, as a series in (mean angle / 45 - 1)."""
    nodes = chebyshev.chebpts1(2 * SERIES_TERMS)
    eccentricity = np.exp(np.polyval([-1.6184e-5, 2.1145e-3, -0.1239, 3.2491], 45 * (nodes + 1)))
    offsets, weights = legendre.leggauss(24)
    angle = _INCLINATIONS[:, None] + offsets * _CLASS_WIDTH / 2
    stretched = eccentricity[:, None, None] * np.sin(angle)
    frequency = (np.sin(angle) / (np.cos(angle) ** 2 + stretched**2) ** 2) @ weights
    frequency /= frequency.sum(axis=1, keepdims=True)
    return chebyshev.chebfit(nodes, frequency, SERIES_TERMS - 1).T


def _projection(zenith: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A leaf shows a ray level + tilt × cos(azimuth) of its area, and turns edge-on at a limit."""
    level = np.cos(_INCLINATIONS) * np.cos(zenith)
    tilt = np.sin(_INCLINATIONS) * np.sin(zenith)
    return level, tilt, np.arccos(-level / np.maximum(tilt, level))


def _extinction(zenith: np.ndarray) -> np.ndarray:
    """Verhoef (1984): the extinction coefficient of a direct ray."""
    level, tilt, edge_on = _projection(zenith)
    return 2 / np.pi * ((edge_on - np.pi / 2) * level + np.sin(edge_on) * tilt) / np.cos(zenith)


def _bidirectional_scattering(
    sun: np.ndarray, view: np.ndarray, azimuth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Verhoef (1998): the weights of leaf reflectance and transmittance in single scattering."""
    sun_level, sun_tilt, sun_edge = _projection(sun)
    view_level, view_tilt, view_edge = _projection(view)
    limits = np.abs(sun_edge - view_edge), np.pi - np.abs(sun_edge + view_edge - np.pi)
    first, second, third = np.sort(np.broadcast_arrays(azimuth, *limits), axis=0)
    tilts = sun_tilt * view_tilt
    same_side = 2 * sun_level * view_level + tilts * np.cos(azimuth)
    dominant = np.maximum(sun_level, sun_tilt) * np.maximum(view_level, view_tilt)
    crossing = np.sin(second) * (2 * dominant + tilts * np.cos(first) * np.cos(third))
    scale = 2 * np.pi * np.cos(sun) * np.cos(view)
    return (
        np.maximum((np.pi - second) * same_side + crossing, 0) / scale,
        np.maximum(crossing - second * same_side, 0) / scale,
    )
