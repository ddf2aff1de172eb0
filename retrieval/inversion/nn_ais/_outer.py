"""The outer stage: weight draws by the temporal mixture of every proposal used (Eq. 11).

Draws borrowed from another pixel count like a pixel's own: the mixture holds the proposals that
they really came from, and only their misfit is new.
"""

import math
from typing import NamedTuple

import numpy as np

from prosail_emulation.lanes import (
    WIDTH,
    Lanes,
    Record,
    compiled,
    exp,
    largest,
    load,
    log,
    maximum,
    single,
    store,
    total,
    where,
)
from retrieval.inversion.algebra import aligned_zeros
from retrieval.inversion.search import COUNT, Misfit, block_misfit, point_in_lane

from ._pool import PRIOR_BLOCKS, Pool
from ._proposal import NEVER, draw_rate

_LEAST_PRIOR_RATE = 1e-3
_NEGLIGIBLE = 1e-3
_TALLY = np.dtype(
    [
        ("blocks", "i8"),
        ("lenders", "i8"),
        ("log_unit", "f8"),  # keeps the rates within single precision
        ("prior_rate", "f8"),
        ("log_weight_sum", "f8"),
        ("ess", "f8"),
    ]
)


class Draws(NamedTuple):
    """The draws of the pixel in hand, block by block."""

    tally: np.ndarray
    lenders: np.ndarray  # indices of the pool's proposals
    blocks: np.ndarray  # indices of the pool's blocks
    log_likelihood: np.ndarray  # plus the log of each draw's count
    settled_rate: np.ndarray  # from the lenders' proposals
    weights: np.ndarray  # sum to 1


def empty_draws(most_blocks: int, most_lenders: int) -> Draws:
    return Draws(
        np.zeros(1, _TALLY),
        np.zeros(most_lenders, np.int64),
        np.zeros(most_blocks, np.int64),
        *(aligned_zeros((most_blocks, WIDTH)) for _ in range(3)),
    )


@compiled
def begin(draws: Draws, pool: Pool, misfit: Misfit, log_unit: float, peak: float) -> None:
    """Start a pixel whose posterior holds about exp(-log_unit) of the prior's mass.

    The prior's own draws bound all weights and reveal a second mode, but only a broad posterior is
    likely to contain any of them. ``peak`` is the log-likelihood at the mode.
    """
    tally = draws.tally[0]
    tally.blocks = tally.lenders = 0
    tally.log_unit, tally.ess, tally.prior_rate = log_unit, 0, 0
    prior_rate = PRIOR_BLOCKS * WIDTH * math.exp(-log_unit)
    if prior_rate > _LEAST_PRIOR_RATE:
        tally.prior_rate = prior_rate
        for index in range(PRIOR_BLOCKS):
            add_blocks(draws, pool, misfit, index, 1)
            if largest(load(draws.log_likelihood, tally.blocks - 1)) < peak + math.log(
                _NEGLIGIBLE * prior_rate
            ):
                tally.blocks -= 1


@compiled
def add_blocks(draws: Draws, pool: Pool, misfit: Misfit, first: int, count: int) -> None:
    tally = draws.tally[0]
    for index in range(first, first + count):
        block = pool.blocks[index]
        counts, rate = load(block, COUNT), single(tally.prior_rate)
        log_likelihood = log(maximum(counts, 1)) - 0.5 * block_misfit(misfit, block)
        log_likelihood = where(counts > 0, maximum(log_likelihood, NEVER), NEVER)
        for lender in draws.lenders[: tally.lenders]:
            rate += draw_rate(pool.proposals[lender], pool.pieces, block, tally.log_unit)
        draws.blocks[tally.blocks] = index
        store(draws.log_likelihood, tally.blocks, log_likelihood)
        store(draws.settled_rate, tally.blocks, rate)
        tally.blocks += 1


@compiled
def borrow(draws: Draws, pool: Pool, misfit: Misfit, lender: int) -> None:
    tally, proposal = draws.tally[0], pool.proposals[lender]
    for row in range(tally.blocks):
        rate = draw_rate(proposal, pool.pieces, pool.blocks[draws.blocks[row]], tally.log_unit)
        store(draws.settled_rate, row, load(draws.settled_rate, row) + rate)
    draws.lenders[tally.lenders] = lender
    tally.lenders += 1
    add_blocks(draws, pool, misfit, proposal.first_block, proposal.block_count)


@compiled
def weigh(draws: Draws, pool: Pool, own: Record) -> None:
    """Update the weights, their sum and the effective sample size."""
    tally, weights = draws.tally[0], draws.weights
    peak = single(NEVER)
    for row in range(tally.blocks):
        rate = load(draws.settled_rate, row)
        if own.piece_count:
            rate += draw_rate(own, pool.pieces, pool.blocks[draws.blocks[row]], tally.log_unit)
        store(weights, row, load(draws.log_likelihood, row) - log(rate))
        peak = maximum(load(weights, row), peak)
    top, summed, squares = largest(peak), single(0), single(0)
    for row in range(tally.blocks):
        weight = exp(load(weights, row) - top)
        store(weights, row, weight)
        summed += weight
        squares += weight * weight
    for row in range(tally.blocks):
        store(weights, row, load(weights, row) * (1 / total(summed)))
    tally.log_weight_sum = top + math.log(total(summed)) - tally.log_unit
    tally.ess = total(summed) ** 2 / total(squares)


@compiled
def heaviest_point(draws: Draws, pool: Pool) -> Lanes:
    heaviest, weight = (0, 0), -1.0
    for row in range(draws.tally[0].blocks):
        for offset in range(WIDTH):
            if draws.weights[row, offset] > weight:
                heaviest, weight = (row, offset), draws.weights[row, offset]
    return point_in_lane(pool.blocks[draws.blocks[heaviest[0]]], heaviest[1])
