"""NN-AIS with first-order nodes: the rounds that one pixel goes through.

Llorente, Martino, Delgado and Camps-Valls, "Deep importance sampling based on regression for model
inversion and emulation", Table 1, with the options of its Sections 5, 7 and 9.
"""

import math
from typing import NamedTuple

import numpy as np

from prosail_emulation._compiler import Record, compiled
from prosail_emulation._lanes import WIDTH, load, store

from prosail_emulation._elementary import maximum, minimum
from ._algebra import DIMENSION, MATRIX, VALUE, aligned_zeros, copy_rows, invert
from ._auxiliary import Gaussian, add_sites, empty_gaussian, fit_gaussian, make_auxiliary
from ._forward import Forward, evaluate
from ._inner import MOST_ROUND_BLOCKS, Inner, draw_round, empty_inner
from ._misfit import Misfit
from ._mode import Search
from ._nodes import expand_misfit, make_node, node_cost, node_point
from ._outer import Draws, add_blocks, borrow, empty_draws, heaviest_point, weigh
from ._pool import Neighbours, Pool, empty_neighbours, empty_pool, find_nearest, place_point
from ._proposal import make_piece

SETTINGS = np.dtype(
    [
        ("min_ess", "f8"),
        ("budget", "i8"),
        ("sharing", "i8"),
        ("most_nodes", "i8"),
        ("most_blocks", "i8"),  # of a pixel's own draws
        ("parametric_share", "f8"),
        ("temper", "f8"),
        ("t", "f8", 16),
    ]
)
_MOST_LENDERS = 32
_MOST_BORROWED_BLOCKS = 256


class Sampler(NamedTuple):
    settings: np.ndarray
    pool: Pool
    neighbours: Neighbours
    inner: Inner
    draws: Draws
    gaussian: Gaussian
    metric: np.ndarray  # the posterior's precision, with its mean in the VALUE row


def build_sampler(settings: np.ndarray, outputs: int, oversampling: int) -> Sampler:
    nodes, blocks = int(settings["most_nodes"][0]), int(settings["most_blocks"][0])
    return Sampler(
        settings,
        empty_pool(outputs, bool(settings["sharing"][0]), nodes, blocks),
        empty_neighbours(_MOST_LENDERS),
        empty_inner(nodes, oversampling),
        empty_draws(blocks + _MOST_BORROWED_BLOCKS, _MOST_LENDERS),
        empty_gaussian(),
        aligned_zeros(MATRIX, float),
    )


@compiled
def _measure_posterior(prior: Record, misfit: Misfit, search: Search, sampler: Sampler) -> None:
    """Set the metric, and the unit of the rates, from the Gaussian at the mode."""
    gaussian, metric, tally = sampler.gaussian, sampler.metric, sampler.draws.tally[0]
    expand_misfit(misfit, search.node, search.expansion)
    fit_gaussian(prior, search.expansion.misfit, node_point(search.node), 1.0, gaussian)
    add_sites(gaussian, metric)
    for axis in range(DIMENSION):
        if prior.log_span[axis] == 0:
            store(metric, axis, 0)
    store(metric, VALUE, load(gaussian.mean, 0))
    tally.blocks = tally.lenders = 0
    tally.ess = 0
    copy_rows(metric, search.system)
    for axis in range(DIMENSION):
        search.system[axis, axis] += 1
    tally.log_unit = 0.5 * invert(search.system, DIMENSION)
    tally.log_unit += 0.5 * (search.quadratic[VALUE, VALUE] - search.expansion.misfit[VALUE, VALUE])


@compiled
def _borrow_draws(misfit: Misfit, sampler: Sampler, own: Record) -> None:
    pool, draws, neighbours = sampler.pool, sampler.draws, sampler.neighbours
    settings, tally = sampler.settings[0], draws.tally[0]
    found = find_nearest(
        pool.proposal_centres,
        pool.filled[0].proposals,
        sampler.metric,
        load(sampler.metric, VALUE),
        neighbours,
        int(settings.t[0]),
    )
    for rank in range(found):
        lender = neighbours.indices[rank]
        if neighbours.distances[rank] > settings.t[1] or tally.ess >= settings.min_ess:
            break
        if tally.blocks + pool.proposals[lender].block_count <= settings.t[2]:
            borrow(draws, pool, misfit, lender)
            weigh(draws, pool, own)


@compiled
def _add_node(
    prior: Record, misfit: Misfit, node: np.ndarray, search: Search, sampler: Sampler, own: Record
) -> None:
    point, temper = node_point(node), sampler.settings[0].temper
    piece = sampler.pool.pieces[own.first_piece + own.piece_count]
    expand_misfit(misfit, node, search.expansion)
    make_piece(search.expansion.misfit, point, sampler.metric, search.system, piece)
    piece.temper = temper
    fit_gaussian(prior, search.expansion.misfit, point, sampler.settings[0].t[3], sampler.gaussian)
    make_auxiliary(sampler.gaussian, sampler.inner.auxiliaries[own.piece_count])
    own.piece_count += 1


@compiled
def sample_pixel(
    forward: Forward, misfit: Misfit, search: Search, sampler: Sampler, budget: int
) -> int:
    """Fill ``sampler.draws``, starting from the mode in ``search.node``; return the evaluations."""
    prior, settings, pool, draws = forward.prior[0], sampler.settings[0], sampler.pool, sampler.draws
    filled, tally = pool.filled[0], draws.tally[0]
    _measure_posterior(prior, misfit, search, sampler)
    own = pool.proposals[filled.proposals]
    own.first_piece, own.first_block = filled.pieces, filled.blocks
    own.piece_count = own.block_count = spent = 0
    _borrow_draws(misfit, sampler, own)
    while tally.ess < settings.min_ess and own.block_count < settings.most_blocks:
        if budget - spent < 1:
            break
        affordable = budget - spent >= node_cost(prior) + WIDTH
        if own.piece_count == 0 and not (affordable and settings.t[4]):
            _add_node(prior, misfit, search.node, search, sampler, own)
        elif own.piece_count < settings.most_nodes and affordable:
            point = heaviest_point(draws, pool) if own.piece_count else load(sampler.metric, VALUE)
            spent += make_node(forward, minimum(maximum(point, 0), 1), search.trial)
            _add_node(prior, misfit, search.trial, search, sampler, own)
        wanted = max((settings.min_ess - tally.ess) / settings.t[5], settings.t[6])
        wanted = max(min(wanted, settings.t[7]), own.block_count * WIDTH * settings.t[8])
        blocks = min(math.ceil(wanted / WIDTH), MOST_ROUND_BLOCKS, settings.most_blocks - own.block_count)
        first = own.first_block + own.block_count
        kept = draw_round(
            prior,
            pool.pieces[own.first_piece : own.first_piece + own.piece_count],
            sampler.inner,
            settings.parametric_share,
            min(blocks * WIDTH, budget - spent),
            pool.blocks[first:],
        )
        if kept == 0:
            break
        blocks = -(-kept // WIDTH)
        for index in range(first, first + blocks):
            evaluate(forward, pool.blocks[index])
        spent += kept
        own.block_count += blocks
        add_blocks(draws, pool, misfit, first, blocks)
        weigh(draws, pool, own)

    if own.block_count:
        place_point(pool.proposal_centres, filled.proposals, load(sampler.metric, VALUE))
        filled.proposals += 1
        filled.pieces += own.piece_count
        filled.blocks += own.block_count
    return spent
