"""The first compiled stage: settle each pixel's errors, and find its mode under one prior."""

import math

import numpy as np

from prosail_emulation.lanes import Lanes, Record, compiled, entry_point, lane, load
from retrieval.inversion.algebra import VALUE, copy_rows
from retrieval.inversion.errors import band_values, distrust_outliers, first_fit, reduce_likelihood
from retrieval.inversion.nn_ais import find_nearest, keep_mode
from retrieval.inversion.search import (
    OUTPUTS,
    Misfit,
    block_misfit,
    bounded_step,
    evaluate,
    expand,
    fill_point,
    find_mode,
    is_hopeless,
    make_node,
    node_cost,
    node_point,
    promised_fall,
)

from ._summaries import block_variables
from ._workspace import Batch, Fits, Workspace, turn_to

_MOST_SHARED_STEPS = 2
_MOST_FITS = 4
# No difference in the priors' volumes makes up for a chi-squared this much above the best one.
_HOPELESS_MISFIT = 25.0


@compiled
def _start_from_shared_node(work: Workspace, misfit: Misfit, bar: float) -> bool:
    """Walk the nearest-node emulator of the earlier modes, which costs no evaluation.

    Say whether there is any hope of a misfit below ``bar``.
    """
    search, pool, neighbours = work.search, work.sampler.pool, work.sampler.neighbours
    prior, expansion = work.forward.prior[0], search.expansion
    best = expand(misfit, prior, search.node, expansion)
    for _ in range(_MOST_SHARED_STEPS):
        start = node_point(search.node)
        step = bounded_step(expansion.objective, start, 1.0, search)
        if is_hopeless(
            expansion.misfit[VALUE, VALUE], promised_fall(expansion.objective, step), bar
        ):
            return False
        modes = pool.filled[0].modes
        if not find_nearest(
            pool.mode_points, modes, expansion.objective, start + step, neighbours, 1
        ):
            break
        node = pool.modes[neighbours.indices[0]]
        reached = expand(misfit, prior, node, expansion)
        if not reached < best:
            break
        best = reached
        copy_rows(node, search.node)
    return True


@compiled
def _settle_errors(work: Workspace, spectrum: np.ndarray, errors: Record, outcome: Record) -> Lanes:
    """Fit, and fit again while bands turn out to be outliers; return the mode."""
    forward, library, likelihood, search = work.forward, work.library, work.likelihood, work.search
    for row, band in enumerate(likelihood.bands):
        band.trust = 1.0 if math.isfinite(spectrum[row]) else 0.0
        band.observed = spectrum[row] if band.trust else 0.0
    budget, misfit = outcome.allowance, likelihood.misfit
    for attempt in range(1, _MOST_FITS + 1):
        outcome.spent += first_fit(forward, library, likelihood, search)
        errors.least_misfit, errors.log_constant = reduce_likelihood(likelihood, library.outputs)
        _start_from_shared_node(work, misfit, np.inf)
        allowance = budget // 2 - outcome.spent
        spent, last_step = find_mode(
            forward, misfit, errors.least_misfit, search, allowance, np.inf
        )
        outcome.spent += spent
        last = attempt == _MOST_FITS or outcome.spent > budget // 4
        if last or not likelihood.noise[0].outlier_sd or not distrust_outliers(likelihood, search):
            break
    return node_point(search.node) + last_step


@compiled
def _note_mode(
    work: Workspace, misfit: Misfit, point: Lanes, spectrum: np.ndarray, fits: Fits, row: int
) -> None:
    block, library, outcome = work.search.trial, work.library, fits.outcomes[row]
    copy_rows(work.search.node, fits.nodes[row])
    fill_point(block, point)
    evaluate(work.forward, block)
    outcome.spent += 1
    block_variables(work.forward.prior[0], block, work.variables)
    for variable in range(len(work.variables)):
        fits.modes[row, variable] = work.variables[variable, 0]
    for output in range(len(block) - OUTPUTS):
        library.outputs[output] = block[OUTPUTS + output, 0]
    band_values(library, library.outputs)
    summed, squares, count = 0.0, 0.0, 0
    for band, observed in enumerate(spectrum):
        if math.isfinite(observed):
            residual = library.spectrum[band] - observed
            summed, squares, count = summed + residual, squares + residual**2, count + 1
    outcome.rmse, outcome.bias = math.sqrt(squares / count), summed / count
    outcome.misfit = lane(block_misfit(misfit, block), 0)


@compiled
def _fit_first(work: Workspace, batch: Batch, fits: Fits, row: int) -> None:
    errors, misfit = batch.errors[row], work.likelihood.misfit
    mode = _settle_errors(work, batch.spectra[row], errors, fits.outcomes[row])
    for output in range(misfit.factor.shape[1]):
        batch.targets[row, output] = misfit.target[output]
        for column in range(output, misfit.factor.shape[1]):
            batch.factors[row, output, column] = misfit.factor[output, column]
    keep_mode(work.sampler.pool, work.search.node, node_point(work.search.node))
    _note_mode(work, misfit, mode, batch.spectra[row], fits, row)
    errors.best_misfit = fits.outcomes[row].misfit


@compiled
def _fit_further(work: Workspace, batch: Batch, fits: Fits, row: int) -> None:
    """The misfit stays infinite where this prior cannot compete with the best so far."""
    search, pool = work.search, work.sampler.pool
    errors, outcome = batch.errors[row], fits.outcomes[row]
    misfit = Misfit(batch.factors[row], batch.targets[row])
    bar = errors.best_misfit + _HOPELESS_MISFIT
    if not pool.filled[0].modes:
        if outcome.allowance <= node_cost(work.forward.prior[0]):
            return
        outcome.spent += make_node(work.forward, load(work.centre, 0), search.node)
        keep_mode(pool, search.node, node_point(search.node))
    copy_rows(pool.modes[pool.filled[0].modes - 1], search.node)
    if not _start_from_shared_node(work, misfit, bar):
        return
    allowance = outcome.allowance - outcome.spent - 1
    spent, last_step = find_mode(work.forward, misfit, errors.least_misfit, search, allowance, bar)
    outcome.spent += spent
    if spent:
        keep_mode(pool, search.node, node_point(search.node))
    _note_mode(work, misfit, node_point(search.node) + last_step, batch.spectra[row], fits, row)
    errors.best_misfit = min(errors.best_misfit, outcome.misfit)
    if outcome.misfit > bar:
        outcome.misfit = np.inf


@entry_point
def fit_pixels(
    work: Workspace, batch: Batch, fits: Fits, rows: np.ndarray, first: np.ndarray
) -> None:
    """A pixel's ``first`` prior settles its errors, so that all its evidences are comparable."""
    for row in rows:
        viewing, seen = turn_to(work, batch, row, first[row]), work.seen[0]
        if seen.modes != viewing or not work.sampler.settings[0].sharing:
            work.sampler.pool.filled[0].modes, seen.modes = 0, viewing
        if first[row]:
            _fit_first(work, batch, fits, row)
        else:
            _fit_further(work, batch, fits, row)
