"""NN-AIS with first-order nodes: the rounds that one pixel goes through.

Llorente, Martino, Delgado and Camps-Valls, "Deep importance sampling based on regression for model
inversion and emulation", Table 1, with the options of its Sections 5, 7 and 9.
"""

import math
from typing import NamedTuple

import numpy as np

from prosail_emulation.lanes import WIDTH, Record, compiled, lane, load, maximum, minimum, store
from retrieval.config import NnAisSettings
from retrieval.config import Sampler as SamplerSettings
from retrieval.inversion.algebra import (
    DIMENSION,
    LOG_SQRT_2PI,
    MATRIX,
    VALUE,
    aligned_zeros,
    copy_rows,
    invert,
)
from retrieval.inversion.prior import log_prior
from retrieval.inversion.search import (
    Forward,
    Misfit,
    Search,
    evaluate,
    expand_misfit,
    fill_point,
    make_node,
    node_cost,
    node_point,
)

from ._auxiliary import Gaussian, add_sites, empty_gaussian, fit_gaussian, make_auxiliary
from ._inner import MOST_ROUND_BLOCKS, Inner, draw_round, empty_inner
from ._outer import Draws, add_blocks, begin, borrow, empty_draws, heaviest_point, weigh
from ._pool import (
    PRIOR_BLOCKS,
    Neighbours,
    Pool,
    empty_neighbours,
    empty_pool,
    find_nearest,
    place_point,
)
from ._proposal import make_piece

_SETTINGS = np.dtype(
    [
        ("min_ess", "f8"),
        ("budget", "i8"),
        ("sharing", "i8"),
        ("most_nodes", "i8"),
        ("most_blocks", "i8"),  # of a pixel's own draws
        ("parametric_share", "f8"),
    ]
)
_MOST_LENDERS = 12
_MOST_BORROWED_BLOCKS = 160
_FURTHEST_LENDER = 12.0  # squared, in the posterior's own standard deviations
_AUXILIARY_TEMPER = 0.5
_ROUND_DRAWS = (32, 128)
_HOPED_EFFICIENCY = 0.5
_ROUND_GROWTH = 0.3
# Where each effective draw costs many real ones, the posterior is a thin, curved ridge, and a
# sample can look complete before it has found the ends. Such pixels go on to a higher ESS.
_USUAL_DRAWS_PER_ESS = 5.0
_MOST_EXTRA_ESS = 3.0
# They also put every other node beyond the heaviest draw, to look further along the ridge.
_NODES_BEFORE_SCOUTING = 3
_SCOUTING_REACH = 0.5


class Sampler(NamedTuple):
    settings: np.ndarray
    pool: Pool
    neighbours: Neighbours
    inner: Inner
    draws: Draws
    gaussian: Gaussian
    metric: np.ndarray  # the posterior's precision, with its mean in the VALUE row


def build_sampler(settings: SamplerSettings, outputs: int, room: float) -> Sampler:
    """``room`` is its share of the memory for shared work; without any, nothing is shared."""
    own = NnAisSettings(**settings.own_settings)
    nodes = own.nodes
    blocks = settings.budget * 5 // 4 // WIDTH + MOST_ROUND_BLOCKS  # Some blocks are not full.
    record = settings.min_ess, settings.budget, room > 0, nodes, blocks, own.parametric_share
    return Sampler(
        np.array([record], _SETTINGS),
        empty_pool(outputs, room, nodes, blocks),
        empty_neighbours(_MOST_LENDERS),
        empty_inner(nodes),
        empty_draws(PRIOR_BLOCKS + _MOST_BORROWED_BLOCKS + blocks, _MOST_LENDERS),
        empty_gaussian(),
        aligned_zeros(MATRIX, float),
    )


@compiled
def laplace_at_mode(
    prior: Record, misfit: Misfit, search: Search, sampler: Sampler
) -> tuple[float, float]:
    """Take the metric from the Gaussian at the mode.

    Return the log of the share of the prior's mass that the posterior roughly occupies, and the
    log-likelihood at the mode.
    """
    gaussian, metric, mode = sampler.gaussian, sampler.metric, node_point(search.node)
    expand_misfit(misfit, search.node, search.expansion)
    fit_gaussian(prior, search.expansion.misfit, mode, 1.0, gaussian)
    add_sites(gaussian, metric)
    store(metric, VALUE, load(gaussian.mean, 0))
    copy_rows(metric, search.system)
    for axis in range(DIMENSION):
        if prior.log_span[axis] == 0:
            store(metric, axis, 0)
    fill_point(search.trial, mode)
    density = log_prior(prior, search.trial, sampler.inner.scratch[0], sampler.inner.scratch[1])
    log_share = lane(density, 0) + DIMENSION * LOG_SQRT_2PI - 0.5 * invert(search.system, DIMENSION)
    return log_share, -0.5 * search.expansion.misfit[VALUE, VALUE]


@compiled
def _borrow_draws(misfit: Misfit, sampler: Sampler, own: Record) -> None:
    """Lenders are chosen by their proposals, never by their draws, which would bias the weights."""
    pool, draws, neighbours, metric = (
        sampler.pool,
        sampler.draws,
        sampler.neighbours,
        sampler.metric,
    )
    tally, room = draws.tally[0], _MOST_BORROWED_BLOCKS
    centres, count = pool.proposal_centres, pool.filled[0].proposals
    for rank in range(
        find_nearest(centres, count, metric, load(metric, VALUE), neighbours, _MOST_LENDERS)
    ):
        lender = neighbours.indices[rank]
        if (
            neighbours.distances[rank] > _FURTHEST_LENDER
            or tally.ess >= sampler.settings[0].min_ess
        ):
            break
        if pool.proposals[lender].block_count <= room:
            room -= pool.proposals[lender].block_count
            borrow(draws, pool, misfit, lender)
            weigh(draws, pool, own)


@compiled
def _add_node(
    prior: Record, misfit: Misfit, node: np.ndarray, search: Search, sampler: Sampler, own: Record
) -> None:
    point, piece = node_point(node), sampler.pool.pieces[own.first_piece + own.piece_count]
    expand_misfit(misfit, node, search.expansion)
    make_piece(search.expansion.misfit, point, sampler.metric, search.system, piece)
    fit_gaussian(prior, search.expansion.misfit, point, _AUXILIARY_TEMPER, sampler.gaussian)
    make_auxiliary(sampler.gaussian, sampler.inner.auxiliaries[own.piece_count])
    own.piece_count += 1


@compiled
def _adapt(
    forward: Forward, misfit: Misfit, search: Search, sampler: Sampler, own: Record, budget: int
) -> int:
    """Add a node: first at the posterior's centre, then where the emulator fell shortest."""
    prior = forward.prior[0]
    if own.piece_count == sampler.settings[0].most_nodes or budget < node_cost(prior) + WIDTH:
        if own.piece_count == 0:
            _add_node(prior, misfit, search.node, search, sampler, own)
        return 0
    point = centre = load(sampler.metric, VALUE)
    if own.piece_count:
        point = heaviest_point(sampler.draws, sampler.pool)
    if own.piece_count >= _NODES_BEFORE_SCOUTING and own.piece_count % 2:
        point += _SCOUTING_REACH * (point - centre)
    spent = make_node(forward, minimum(maximum(point, 0), 1), search.trial)
    _add_node(prior, misfit, search.trial, search, sampler, own)
    return spent


@compiled
def _next_round_blocks(settings: Record, ess: float, own: Record) -> int:
    """How many blocks to draw next; none when the pixel is done."""
    drawn = own.block_count * WIDTH
    wanted_ess = min(drawn / _USUAL_DRAWS_PER_ESS, _MOST_EXTRA_ESS * settings.min_ess)
    missing = max(wanted_ess, settings.min_ess) - ess
    if missing <= 0:
        return 0
    draws = min(max(missing / _HOPED_EFFICIENCY, _ROUND_DRAWS[0]), _ROUND_DRAWS[1])
    blocks = math.ceil(max(draws, _ROUND_GROWTH * drawn) / WIDTH)
    return min(blocks, MOST_ROUND_BLOCKS, settings.most_blocks - own.block_count)


@compiled
def sample_pixel(
    forward: Forward, misfit: Misfit, search: Search, sampler: Sampler, budget: int
) -> int:
    """Fill ``sampler.draws``, starting from the mode in ``search.node``; return the evaluations."""
    prior, settings, pool, draws = (
        forward.prior[0],
        sampler.settings[0],
        sampler.pool,
        sampler.draws,
    )
    filled = pool.filled[0]
    own = pool.proposals[filled.proposals]
    own.first_piece, own.first_block = filled.pieces, filled.blocks
    own.piece_count = own.block_count = spent = 0
    log_share, peak = laplace_at_mode(prior, misfit, search, sampler)
    begin(draws, pool, misfit, -log_share, peak)
    _borrow_draws(misfit, sampler, own)

    while spent < budget:
        blocks = _next_round_blocks(settings, draws.tally[0].ess, own)
        if blocks == 0:
            break
        spent += _adapt(forward, misfit, search, sampler, own, budget - spent)
        pieces = pool.pieces[own.first_piece : own.first_piece + own.piece_count]
        first, wanted = own.first_block + own.block_count, min(blocks * WIDTH, budget - spent)
        share = settings.parametric_share
        kept = draw_round(prior, pieces, sampler.inner, share, wanted, pool.blocks[first:])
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
