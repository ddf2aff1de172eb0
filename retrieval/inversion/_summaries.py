"""Weighted draws to each variable's mean, standard deviation and quantiles."""

from typing import NamedTuple

import numpy as np

from prosail_emulation.inputs import CAB, CW, LAI
from prosail_emulation.lanes import (
    WIDTH,
    Lanes,
    Record,
    compiled,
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
from retrieval.inversion.algebra import aligned_zeros, padded
from retrieval.inversion.nn_ais import Draws, Pool
from retrieval.inversion.prior import to_parameters
from retrieval.inversion.search import COVER, FAPAR
from retrieval.variables import CCC_FACTOR, CWC_FACTOR, STATISTICS, VARIABLES

MEAN, SD, MAP, Q05, Q50, Q95 = range(len(STATISTICS))

COLUMNS = padded(len(VARIABLES))  # one lane a variable
_CCC, _CWC, _FCOVER, _FAPAR = map(list(VARIABLES).index, ("ccc", "cwc", "fcover", "fapar"))
# Draws below this share of the mean weight together hold too little to move a quantile.
_NEGLIGIBLE = 0.01
_BISECTIONS = 8
# Cantelli's inequality puts the 5% and 95% quantiles within this many sd of the mean.
_WIDEST_TAIL = 4.6


class Table(NamedTuple):
    """One row a draw, one lane a variable."""

    values: np.ndarray
    weights: np.ndarray
    variables: np.ndarray  # one block, with a row a variable


def empty_table(most_blocks: int) -> Table:
    rows = most_blocks * WIDTH
    return Table(*(aligned_zeros(shape) for shape in ((rows, COLUMNS), (rows,), (COLUMNS, WIDTH))))


@compiled
def block_variables(prior: Record, block: np.ndarray, variables: np.ndarray) -> None:
    to_parameters(prior, block, variables)
    lai = load(variables, LAI)
    store(variables, _CCC, lai * load(variables, CAB) * CCC_FACTOR)
    store(variables, _CWC, lai * load(variables, CW) * CWC_FACTOR)
    store(variables, _FCOVER, load(block, COVER))
    store(variables, _FAPAR, minimum(maximum(load(block, FAPAR), 0), 1))


@compiled
def tabulate(prior: Record, draws: Draws, pool: Pool, table: Table) -> int:
    """List the draws that matter; return their number."""
    blocks, count = draws.tally[0].blocks, 0
    least = _NEGLIGIBLE / (blocks * WIDTH)
    for row in range(blocks):
        if largest(load(draws.weights, row)) < least:
            continue
        block_variables(prior, pool.blocks[draws.blocks[row]], table.variables)
        for offset in range(WIDTH):
            if draws.weights[row, offset] >= least:
                table.weights[count] = draws.weights[row, offset]
                for variable in range(COLUMNS):
                    table.values[count, variable] = table.variables[variable, offset]
                count += 1
    return count


class _Bracket(NamedTuple):
    low: Lanes
    high: Lanes


@inlined
def _middle(bracket: _Bracket) -> Lanes:
    return 0.5 * (bracket.low + bracket.high)


@inlined
def _halve(bracket: _Bracket, weight_below: Lanes, wanted: float) -> _Bracket:
    short, middle = weight_below < wanted, _middle(bracket)
    return _Bracket(where(short, middle, bracket.low), where(short, bracket.high, middle))


@compiled
def summarise(values: np.ndarray, weights: np.ndarray, ess: float, statistics: np.ndarray) -> None:
    """Fill all statistics but the MAP."""
    for first in range(0, COLUMNS, WIDTH):
        _summarise_lanes(values, weights, ess, statistics, first)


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
    store(statistics, (Q05, column), minimum(_middle(lower), _middle(median)))
    store(statistics, (Q50, column), _middle(median))
    store(statistics, (Q95, column), maximum(_middle(upper), _middle(median)))
