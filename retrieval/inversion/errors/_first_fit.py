"""A smooth first fit to a spectrum, which scales its errors and starts the search for the mode.

Errors scaled by the observed spectrum itself would let the fit buy a lower misfit by darkening
(Peelle's puzzle). The first fit is one linear step from the nearest of a fixed set of prior draws,
so it depends on the pixel alone and never on its neighbours.
"""

import math
from typing import NamedTuple

import numpy as np

from prosail_emulation.inputs import RSOIL
from prosail_emulation.lanes import (
    WIDTH,
    Lanes,
    compiled,
    double,
    lane,
    largest,
    load,
    single,
    store,
)
from retrieval.inversion.algebra import (
    DIMENSION,
    aligned_zeros,
    cholesky,
    copy_rows,
    padded,
    upper_gram,
)
from retrieval.inversion.prior import Prior, to_parameters
from retrieval.inversion.search import (
    COUNT,
    OUTPUTS,
    Forward,
    Misfit,
    Search,
    bounded_step,
    empty_misfit,
    evaluate,
    evaluate_parameters,
    expand,
    fill_point,
    four_rows,
    linear_outputs,
    make_node,
    node_point,
    point_in_lane,
)

from ._likelihood import Likelihood

# The RMS residual that counts as one standard deviation; more weight would stretch the linear step.
_RESIDUAL = 0.004
_DAMPING = 4.0


class Library(NamedTuple):
    blocks: np.ndarray
    whitened: np.ndarray
    nodes: np.ndarray
    has_node: np.ndarray
    trust: np.ndarray  # of the bands, as it was when ``whitened`` was made
    misfit: Misfit
    from_outputs: np.ndarray  # (outputs, bands)
    outputs: np.ndarray  # of the fit
    spectrum: np.ndarray


def build_library(prior: Prior, to_bands: np.ndarray, blocks: np.ndarray) -> Library:
    """Fill ``blocks`` with draws from the prior, and search among them."""
    size = len(blocks) * WIDTH
    bands, outputs = to_bands.shape
    points = prior.to_points(prior.sample(size, np.random.default_rng(0)))
    blocks[:, COUNT] = 1
    blocks[:, :DIMENSION] = points.reshape(-1, WIDTH, DIMENSION).transpose(0, 2, 1)
    from_outputs = aligned_zeros((outputs, padded(bands)), float)
    from_outputs[:, :bands] = to_bands.T
    return Library(
        blocks,
        aligned_zeros((len(blocks), padded(outputs), WIDTH)),
        aligned_zeros((size, OUTPUTS + outputs, WIDTH)),
        np.zeros(size, bool),
        np.zeros(bands),
        empty_misfit(outputs),
        from_outputs,
        aligned_zeros((padded(outputs + 2),), float),
        aligned_zeros((padded(bands),), float),
    )


@compiled
def evaluate_library(forward: Forward, library: Library) -> None:
    """Bring the library to the forward model's present angles."""
    for index in range(len(library.blocks)):
        evaluate(forward, library.blocks[index])
    library.has_node[:] = False
    library.trust[:] = 0


@compiled
def band_values(library: Library, outputs: np.ndarray) -> None:
    """Map outputs to the bands, into ``library.spectrum``."""
    for start in range(0, len(library.spectrum), WIDTH):
        values = double(0)
        for row in range(len(library.from_outputs)):
            values += load(library.from_outputs, (row, start)) * outputs[row]
        store(library.spectrum, start, values)


@compiled
def _whiten_library(library: Library, likelihood: Likelihood, scale: float) -> None:
    factor = library.misfit.factor
    outputs, whitened, gram = factor.shape[1], likelihood.whitened, likelihood.gram
    for row, band in enumerate(likelihood.bands):
        library.trust[row] = band.trust
        for column in range(outputs):
            whitened[row, column] = likelihood.design[row, column + 1] * band.trust * scale
    upper_gram(whitened, outputs, gram)
    for row in range(outputs):
        gram[row, row] += 1e-3  # There may be more outputs than bands.
    cholesky(gram, outputs)
    for row in range(outputs):
        for column in range(row, outputs):
            factor[row, column] = gram[row, column]
    for index in range(len(library.blocks)):
        for row in range(0, outputs, 4):
            for offset, values in enumerate(
                four_rows(factor, row, library.blocks[index, OUTPUTS:])
            ):
                store(library.whitened, (index, row + offset), values)


@compiled
def _aim_library(library: Library, likelihood: Likelihood) -> None:
    """Set the library's misfit to plain least squares against the observed bands."""
    weight, unchanged = 0.0, True
    for row, band in enumerate(likelihood.bands):
        weight += band.trust**2
        unchanged &= band.trust == library.trust[row]
    scale = 1 / (_RESIDUAL * math.sqrt(weight))
    if not unchanged:
        _whiten_library(library, likelihood, scale)
    projected = library.outputs
    for start in range(0, len(projected), WIDTH):
        values = double(0)
        for row, band in enumerate(likelihood.bands):
            values += load(likelihood.design, (row, start)) * (band.observed * band.trust**2)
        store(projected, start, values * scale**2)
    factor, target = library.misfit
    for row in range(factor.shape[1]):
        solved = projected[row + 1] / factor[row, row]
        target[row] = solved
        for column in range(row + 1, factor.shape[1]):
            projected[column + 1] -= factor[row, column] * solved


@compiled
def _nearest_entry(library: Library) -> int:
    nearest, least = 0, np.inf
    for index in range(len(library.blocks)):
        distance = single(0)
        for row in range(library.misfit.factor.shape[1]):
            residual = load(library.whitened, (index, row)) - library.misfit.target[row]
            distance += residual * residual
        if -largest(-distance) < least:
            for offset in range(WIDTH):
                if lane(distance, offset) < least:
                    nearest, least = index * WIDTH + offset, lane(distance, offset)
    return nearest


@compiled
def _set_visible_soil(
    forward: Forward, library: Library, bands: np.ndarray, point: Lanes, block: np.ndarray
) -> int:
    """The soil's part in each band: what a black soil would take away."""
    fill_point(block, point)
    to_parameters(forward.prior[0], block, forward.parameters)
    forward.parameters[RSOIL, 1] = 0
    evaluate_parameters(forward, block)
    for row in range(len(block) - OUTPUTS):
        library.outputs[row] = block[OUTPUTS + row, 0] - block[OUTPUTS + row, 1]
    band_values(library, library.outputs)
    for row, band in enumerate(bands):
        band.soil = library.spectrum[row]
    return 2


@compiled
def first_fit(forward: Forward, library: Library, likelihood: Likelihood, search: Search) -> int:
    """Set the smooth fit, ``library.outputs`` and ``search.node``; return the evaluations."""
    _aim_library(library, likelihood)
    entry = _nearest_entry(library)
    node, spent = library.nodes[entry], 0
    if not library.has_node[entry]:
        point = point_in_lane(library.blocks[entry // WIDTH], entry % WIDTH)
        spent += make_node(forward, point, node)
        library.has_node[entry] = True
    expand(library.misfit, forward.prior[0], node, search.expansion)
    step = bounded_step(search.expansion.objective, node_point(node), _DAMPING, search)
    if likelihood.noise[0].soil > 0:
        point = node_point(node) + step
        spent += _set_visible_soil(forward, library, likelihood.bands, point, search.trial)
    linear_outputs(node, step, library.outputs)
    band_values(library, library.outputs)
    for row, band in enumerate(likelihood.bands):
        band.smooth = library.spectrum[row]
    copy_rows(node, search.node)
    return spent
