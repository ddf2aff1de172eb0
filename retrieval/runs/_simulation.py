"""A synthetic farmland scene with known parameters, drawn from the prior."""

from pathlib import Path

import numpy as np
from rasterio.crs import CRS
from rasterio.transform import Affine
from scipy.special import ndtr

from prosail_emulation import Bands, Prosail
from prosail_emulation.inputs import ANGLES, NAMES, RSOIL, Samples, fold_azimuth
from prosail_emulation.physics import PAR_COUNT, check_samples, par_weights, run_model
from retrieval.config import Config, Noise
from retrieval.grid import Grid, Window
from retrieval.inversion import build_model, build_prior
from retrieval.outputs import replacing, writing_geotiff
from retrieval.variables import VARIABLES, derived_variables

from ._progress import Progress

DEFAULT_BANDS = Bands(np.linspace(420, 2450, 224).round(2), 10.0)
DEFAULT_SUN_ZENITH = 35.0

_CORNER = Affine(30, 0, 500_000, 0, -30, 5_400_000)
_CRS = "EPSG:32632"
_TILE = 64
_FIELD_SHAPE = (18, 26)
_WAVES = 6
_WITHIN_FIELD = 0.3


def truth_path(scene: Path) -> Path:
    return scene.with_name(f"{scene.stem}_truth.tif")


def simulate_scene(
    path: Path,
    shape: tuple[int, int],
    bands: Bands,
    config: Config,
    noisy: bool,
    progress: Progress,
) -> None:
    """Write the scene, and beside it one band of true values for each variable."""
    grid, seed = Grid(*shape, _CORNER, CRS.from_string(_CRS)), config.sampler.seed
    model, prior = build_model(config), build_prior(config)
    given = config.angles
    sun = DEFAULT_SUN_ZENITH if given.sun_zenith is None else given.sun_zenith
    angles = np.array([sun, given.view_zenith or 0, fold_azimuth(given.relative_azimuth or 0)])
    layout = {"dtype": "float32", "blockxsize": _TILE, "blockysize": _TILE}
    with (
        replacing(path) as scene_path,
        replacing(truth_path(path)) as true_path,
        writing_geotiff(scene_path, grid, len(bands), **layout) as scene,
        writing_geotiff(true_path, grid, len(VARIABLES), **layout) as truth,
        progress.running(grid.height * grid.width, 0),
    ):
        scene.dataset.update_tags(**dict(zip(ANGLES, angles.tolist(), strict=True)))
        for band, (centre, width) in enumerate(zip(bands.wavelengths, bands.fwhm, strict=True), 1):
            scene.dataset.update_tags(
                band, wavelength=centre, fwhm=width, wavelength_units="Nanometers"
            )
        truth.dataset.descriptions = tuple(VARIABLES)
        truth.dataset.units = [each.unit for each in VARIABLES.values()]
        for tile in grid.whole.tiles(_TILE, _TILE):
            parameters = prior.quantiles(field_shares(tile, seed))
            random = np.random.default_rng([seed, 2, tile.row, tile.col])
            spectra, variables = _observe(
                model, bands, parameters, angles, config.noise if noisy else None, random
            )
            for file, values in ((scene, spectra), (truth, variables)):
                file.write(values.T.reshape(-1, *tile.shape), tile)
            progress.advance(len(spectra))


def field_shares(window: Window, seed: int) -> np.ndarray:
    """A uniform number for each pixel and parameter: level by field, with gentle waves on top."""
    rows, cols = (index.ravel() for index in window.indices())
    strips = rows // _FIELD_SHAPE[0]
    cells = np.column_stack([strips, (cols + 11 * strips) // _FIELD_SHAPE[1]])
    fields, field_of = np.unique(cells, axis=0, return_inverse=True)
    levels = np.array(
        [np.random.default_rng([seed, 1, *f]).normal(size=len(NAMES)) for f in fields]
    )
    random = np.random.default_rng([seed, 0])
    down, across = random.normal(0, 0.15, (2, len(NAMES), _WAVES))
    phases = (
        rows[:, None, None] * down + cols[:, None, None] * across + random.uniform(0, 7, down.shape)
    )
    waves = np.cos(phases).sum(axis=2) * np.sqrt(2 / _WAVES)
    return ndtr(np.sqrt(1 - _WITHIN_FIELD**2) * levels[field_of] + _WITHIN_FIELD * waves)


def _observe(
    model: Prosail,
    bands: Bands,
    parameters: np.ndarray,
    angles: np.ndarray,
    noise: Noise | None,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    angles = np.tile(angles, (len(parameters), 1))
    outputs = run_model(
        model, check_samples(model, Samples(parameters, angles, ())), absorbing=PAR_COUNT
    )
    spectra = bands.resample(outputs.reflectance)
    if noise:
        soil = np.zeros_like(spectra)
        if noise.soil:
            black = Samples(np.where(np.arange(len(NAMES)) == RSOIL, 0, parameters), angles, ())
            soil = spectra - bands.resample(run_model(model, black).reflectance)
        spectra = spectra + draw_errors(noise, bands.wavelengths, spectra, soil, random)
    return spectra, derived_variables(
        parameters, outputs.cover, outputs.absorptance @ par_weights()
    )


def draw_errors(
    noise: Noise,
    wavelengths: np.ndarray,
    spectra: np.ndarray,
    soil: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """``soil`` is the soil's part in the spectra, and the wavelengths ascend."""
    drifting = random.normal(size=spectra.shape[::-1])
    for band, carried in enumerate(np.exp(-np.diff(wavelengths) / noise.correlation_nm), 1):
        drifting[band] = carried * drifting[band - 1] + np.sqrt(1 - carried**2) * drifting[band]
    model_error = noise.model_absolute + noise.model_relative * spectra
    return (
        (noise.absolute + noise.relative * spectra) * random.normal(size=spectra.shape)
        + np.sqrt(noise.shared) * model_error * random.normal(size=(len(spectra), 1))
        + np.sqrt((1 - noise.shared) * model_error**2 + (noise.soil * soil) ** 2) * drifting.T
    )
