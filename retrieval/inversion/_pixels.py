"""The compiled loop over the pixels of one chunk that share their angles."""

import math
from typing import NamedTuple

import numpy as np

from prosail_emulation.lanes import Lanes, compiled, entry_point, lane
from retrieval.inversion.algebra import copy_rows
from retrieval.inversion.errors import (
    Library,
    Likelihood,
    band_values,
    distrust_outliers,
    evaluate_library,
    first_fit,
    reduce_likelihood,
)
from retrieval.inversion.nn_ais import (
    Sampler,
    find_nearest,
    forget,
    make_room,
    place_point,
    sample_pixel,
)
from retrieval.inversion.search import (
    OUTPUTS,
    Forward,
    Search,
    block_misfit,
    bounded_step,
    evaluate,
    expand,
    fill_point,
    find_mode,
    node_point,
)
from retrieval.variables import BIAS, CHI2, ESS, EVALUATIONS, LOG_EVIDENCE, RMSE

from ._summaries import MAP, Table, block_variables, summarise, tabulate

_MOST_SHARED_STEPS = 2
_MOST_FITS = 4


class Workspace(NamedTuple):
    """All the memory that inverting needs; afterwards it holds the last pixel's posterior."""

    forward: Forward
    library: Library
    likelihood: Likelihood
    search: Search
    sampler: Sampler
    table: Table


@compiled
def _start_from_shared_node(work: Workspace) -> None:
    """Walk the nearest-node emulator of the earlier modes, which costs no evaluation."""
    search, pool, neighbours = work.search, work.sampler.pool, work.sampler.neighbours
    prior, misfit, expansion = work.forward.prior[0], work.likelihood.misfit, search.expansion
    best = expand(misfit, prior, search.node, expansion)
    for _ in range(_MOST_SHARED_STEPS):
        start = node_point(search.node)
        point = start + bounded_step(expansion.objective, start, 1.0, search)
        modes = pool.filled[0].modes
        if not find_nearest(pool.mode_points, modes, expansion.objective, point, neighbours, 1):
            return
        node = pool.modes[neighbours.indices[0]]
        reached = expand(misfit, prior, node, expansion)
        if not reached < best:
            return
        best = reached
        copy_rows(node, search.node)


@compiled
def _report_mode(
    work: Workspace, point: Lanes, statistics: np.ndarray, diagnostics: np.ndarray
) -> float:
    """Fill the MAP and the residuals there; return its misfit."""
    block, library, variables = work.search.trial, work.library, work.table.variables
    fill_point(block, point)
    evaluate(work.forward, block)
    block_variables(work.forward.prior[0], block, variables)
    for variable in range(len(variables)):
        statistics[MAP, variable] = variables[variable, 0]
    for row in range(len(block) - OUTPUTS):
        library.outputs[row] = block[OUTPUTS + row, 0]
    band_values(library, library.outputs)
    summed, squares, count = 0.0, 0.0, 0
    for row, band in enumerate(work.likelihood.bands):
        if band.trust > 0:
            residual = library.spectrum[row] - band.observed
            summed, squares, count = summed + residual, squares + residual**2, count + 1
    diagnostics[RMSE], diagnostics[BIAS] = math.sqrt(squares / count), summed / count
    return lane(block_misfit(work.likelihood.misfit, block), 0)


@compiled
def _invert_pixel(
    work: Workspace, spectrum: np.ndarray, statistics: np.ndarray, diagnostics: np.ndarray
) -> None:
    forward, library, likelihood, search, sampler, table = work
    settings, pool, misfit = sampler.settings[0], sampler.pool, likelihood.misfit
    present = 0
    for row, band in enumerate(likelihood.bands):
        band.trust = 1.0 if math.isfinite(spectrum[row]) else 0.0
        band.observed = spectrum[row] if band.trust else 0.0
        present += band.trust > 0

    spent = 0
    for attempt in range(1, _MOST_FITS + 1):
        spent += first_fit(forward, library, likelihood, search)
        least_misfit, log_constant = reduce_likelihood(likelihood, library.outputs)
        _start_from_shared_node(work)
        allowance = settings.budget // 2 - spent
        searching, last_step = find_mode(forward, misfit, least_misfit, search, allowance)
        spent += searching
        last = attempt == _MOST_FITS or spent > settings.budget // 4
        if last or not likelihood.noise[0].outlier_sd or not distrust_outliers(likelihood, search):
            break
    mode = node_point(search.node) + last_step
    mode_misfit = _report_mode(work, mode, statistics, diagnostics)
    spent += 1
    copy_rows(search.node, pool.modes[pool.filled[0].modes])
    place_point(pool.mode_points, pool.filled[0].modes, node_point(search.node))
    pool.filled[0].modes += 1

    spent += sample_pixel(forward, misfit, search, sampler, settings.budget - spent)
    tally = sampler.draws.tally[0]
    count = tabulate(forward.prior[0], sampler.draws, pool, table)
    summarise(table.values[:count], table.weights[:count], tally.ess, statistics)
    diagnostics[ESS] = tally.ess
    diagnostics[CHI2] = (mode_misfit + least_misfit) / present
    diagnostics[LOG_EVIDENCE] = tally.log_weight_sum + log_constant - 0.5 * least_misfit
    diagnostics[EVALUATIONS] = spent


@entry_point
def invert_pixels(
    work: Workspace,
    spectra: np.ndarray,
    streams: np.ndarray,
    order: np.ndarray,
    statistics: np.ndarray,
    diagnostics: np.ndarray,
) -> None:
    """Invert the rows named in ``order``, each with its own random stream."""
    settings, pool = work.sampler.settings[0], work.sampler.pool
    evaluate_library(work.forward, work.library)
    forget(pool)
    for row in order:
        if not settings.sharing:
            forget(pool)
        make_room(pool, settings.most_nodes, settings.most_blocks)
        work.sampler.inner.random[0] = streams[row]
        _invert_pixel(work, spectra[row], statistics[row], diagnostics[row])
