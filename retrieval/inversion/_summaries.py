"""Weighted draws to each variable's mean, standard deviation and quantiles."""

from typing import NamedTuple

import numpy as np

from prosail_emulation.inputs import CAB, CW, LAI
from prosail_emulation.lanes import (
    WIDTH,
    Lanes,
    Record,
    compiled,
    entry_point,
    inlined,
    largest,
    load,
    maximum,
    minimum,
    single,
    sqrt,
    store,
    where,
)
from prosail_emulation.physics import effective_lai
from retrieval.inversion.algebra import aligned_zeros, padded
from retrieval.inversion.nn_ais import Draws, Pool
from retrieval.inversion.prior import to_parameters
from retrieval.inversion.search import COVER, FAPAR
from retrieval.variables import CCC_FACTOR, CWC_FACTOR, STATISTICS, VARIABLES, columns_of

MEAN, SD, MAP, Q05, Q50, Q95 = range(len(STATISTICS))

_VARIABLE_COUNT = len(VARIABLES)
COLUMNS = padded(_VARIABLE_COUNT)  # one lane a variable
_CCC, _CWC, _FCOVER, _FAPAR, _EFFECTIVE = columns_of(
    ("ccc", "cwc", "fcover", "fapar", "lai_effective")
)
# Draws below this share of the mean weight together hold too little to move a quantile.
_NEGLIGIBLE = 0.01
_BISECTIONS = 8
# Cantelli's inequality puts the 5% and 95% quantiles within this many sd of the mean.
_WIDEST_TAIL = 4.6


class Table(NamedTuple):
    """One row a draw, one lane a variable."""

    values: np.ndarray
    weights: np.ndarray
    filled: np.ndarray


def empty_table(rows: int) -> Table:
    return Table(aligned_zeros((rows, COLUMNS)), aligned_zeros((rows,)), np.zeros(1, np.int64))


def enlarged(table: Table) -> Table:
    larger, count = empty_table(2 * len(table.weights)), table.filled[0]
    larger.values[:count], larger.weights[:count] = table.values[:count], table.weights[:count]
    return larger._replace(filled=table.filled)


@compiled
def block_variables(prior: Record, block: np.ndarray, variables: np.ndarray) -> None:
    to_parameters(prior, block, variables)
    lai = load(variables, LAI)
    store(variables, _CCC, lai * load(variables, CAB) * CCC_FACTOR)
    store(variables, _CWC, lai * load(variables, CW) * CWC_FACTOR)
    store(variables, _FCOVER, load(block, COVER))
    store(variables, _FAPAR, minimum(maximum(load(block, FAPAR), 0), 1))
    store(variables, _EFFECTIVE, effective_lai(variables))


@compiled
def tabulate(prior: Record, draws: Draws, pool: Pool, variables: np.ndarray, table: Table) -> None:
    """Add the draws that matter; ``variables`` is scratch."""
    blocks, count = draws.tally[0].blocks, table.filled[0]
    least = _NEGLIGIBLE / (blocks * WIDTH)
    for row in range(blocks):
        if largest(load(draws.weights, row)) < least:
            continue
        block_variables(prior, pool.blocks[draws.blocks[row]], variables)
        for offset in range(WIDTH):
            if draws.weights[row, offset] >= least:
                table.weights[count] = draws.weights[row, offset]
                for variable in range(_VARIABLE_COUNT):
                    table.values[count, variable] = variables[variable, offset]
                count += 1
    table.filled[0] = count


class _Bracket(NamedTuple):
    low: Lanes
    high: Lanes


@inlined
def _middle(bracket: _Bracket) -> Lanes:
    """Geometric where it can be, since bare ground puts a quantile decades below the mean."""
    low, high = bracket
    return where(low > 0, sqrt(maximum(low * high, 0)), 0.5 * (low + high))


@inlined
def _halve(bracket: _Bracket, weight_below: Lanes, wanted: float) -> _Bracket:
    short, middle = weight_below < wanted, _middle(bracket)
    return _Bracket(where(short, middle, bracket.low), where(short, bracket.high, middle))


@entry_point
def summarise_pixels(
    table: Table,
    outcomes: np.ndarray,
    shares: np.ndarray,
    ess: np.ndarray,
    joined: Table,
    statistics: np.ndarray,
) -> None:
    """Fill all statistics but the MAP, from each pixel's draws under all its priors together.

    ``outcomes`` and ``shares`` have a row a prior and a column a pixel.
    """
    for pixel in range(len(ess)):
        count = 0
        for prior in range(len(shares)):
            outcome = outcomes[prior, pixel]
            for draw in range(outcome.first_draw, outcome.first_draw + outcome.draws):
                joined.weights[count] = table.weights[draw] * shares[prior, pixel]
                for column in range(0, COLUMNS, WIDTH):
                    store(joined.values, (count, column), load(table.values, (draw, column)))
                count += 1
        for column in range(0, COLUMNS, WIDTH):
            _summarise_lanes(
                joined.values, joined.weights[:count], ess[pixel], statistics[pixel], column
            )


@inlined
def _summarise_lanes(
    values: np.ndarray, weights: np.ndarray, ess: float, statistics: np.ndarray, column: int
) -> None:
    """Quantiles come by bisection, for 16 variables at once."""
    origin = lowest = highest = load(values, (0, column))
    weight_sum, first, second = 0.0, single(0), single(0)
    for row, weight in enumerate(weights):
        value = load(values, (row, column))
        lowest, highest = minimum(lowest, value), maximum(highest, value)
        weight_sum += weight
        first += weight * (value - origin)
        second += weight * (value - origin) * (value - origin)
    first, second = first / weight_sum, second / weight_sum
    mean, sd = origin + first, sqrt(maximum(second - first * first, 0))
    store(statistics, (MEAN, column), mean)
    store(statistics, (SD, column), sd * (ess / max(ess - 1, 1.0)) ** 0.5)

    # n draws cut the line into n + 1 equally likely parts; plain quantiles would cover too little.
    tail = max(0.5 - 0.45 * (ess + 1) / ess, 0.0) * weight_sum
    lower = _Bracket(maximum(mean - _WIDEST_TAIL * sd, lowest), minimum(mean + sd / 4, highest))
    median = _Bracket(maximum(mean - sd, lowest), minimum(mean + sd, highest))
    upper = _Bracket(maximum(mean - sd / 4, lowest), minimum(mean + _WIDEST_TAIL * sd, highest))
    for _ in range(_BISECTIONS):
        at_lower, at_median, at_upper = _middle(lower), _middle(median), _middle(upper)
        below_lower = below_median = below_upper = single(0)
        for row, weight in enumerate(weights):
            value = load(values, (row, column))
            below_lower = where(value <= at_lower, below_lower + weight, below_lower)
            below_median = where(value <= at_median, below_median + weight, below_median)
            below_upper = where(value <= at_upper, below_upper + weight, below_upper)
        lower = _halve(lower, below_lower, tail)
        median = _halve(median, below_median, 0.5 * weight_sum)
        upper = _halve(upper, below_upper, weight_sum - tail)
    # A type that fixes a parameter puts weight on one value, which an interval must then hold.
    low = where(lower.low > lowest, _middle(lower), lowest)
    high = where(upper.high < highest, _middle(upper), highest)
    store(statistics, (Q05, column), minimum(low, _middle(median)))
    store(statistics, (Q50, column), _middle(median))
    store(statistics, (Q95, column), maximum(high, _middle(median)))
