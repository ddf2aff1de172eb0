"""The second compiled stage: draws from each pixel's posterior under one prior."""

import numpy as np

from prosail_emulation.lanes import entry_point
from retrieval.inversion.algebra import copy_rows
from retrieval.inversion.nn_ais import laplace_at_mode, make_room_for_draws, sample_pixel
from retrieval.inversion.search import Misfit

from ._summaries import Table, tabulate
from ._workspace import Batch, Fits, Workspace, turn_to


@entry_point
def draw_pixels(work: Workspace, batch: Batch, fits: Fits, rows: np.ndarray, table: Table) -> int:
    """Add draws to the table; return how many rows were done before it might have overflowed.

    Where no ESS is wanted, only the evidence is set, roughly.
    """
    sampler, settings, seen = work.sampler, work.sampler.settings[0], work.seen[0]
    for done, row in enumerate(rows):
        outcome, misfit = fits.outcomes[row], Misfit(batch.factors[row], batch.targets[row])
        copy_rows(fits.nodes[row], work.search.node)
        if not outcome.wanted_ess:
            log_share, peak = laplace_at_mode(work.forward.prior[0], misfit, work.search, sampler)
            outcome.log_evidence = log_share + peak
            continue
        if table.filled[0] + sampler.draws.weights.size > len(table.weights):
            return done
        viewing = turn_to(work, batch, row, True)
        keep = settings.sharing != 0 and seen.draws == viewing
        make_room_for_draws(sampler.pool, keep, settings.most_nodes, settings.most_blocks)
        seen.draws, settings.min_ess = viewing, outcome.wanted_ess
        sampler.inner.random[0] = outcome.stream
        outcome.spent += sample_pixel(work.forward, misfit, work.search, sampler, outcome.allowance)
        tally = sampler.draws.tally[0]
        outcome.log_evidence, outcome.ess = tally.log_weight_sum, tally.ess
        outcome.first_draw = table.filled[0]
        tabulate(work.forward.prior[0], sampler.draws, sampler.pool, work.variables, table)
        outcome.draws = table.filled[0] - outcome.first_draw
    return len(rows)
