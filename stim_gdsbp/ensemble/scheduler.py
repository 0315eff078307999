"""Takes a batch through the steps: bundle by bundle of parts, then shot by shot, and then group by group of sites."""

import numpy as np

from stim_gdsbp.ensemble.group import NEEDS_ROOM, NEEDS_SUM, NEXT_GROUP, NEXT_SHOT, WORK_OF_A_SITE, advance
from stim_gdsbp.ensemble.problem.graph import NONE
from stim_gdsbp.ensemble.shot import Workspace, finish_answer, price_shot, read_sites, start_answer
from stim_gdsbp.kernels.batch import Batch
from stim_gdsbp.kernels.jit import kernel

FINISHED, PAUSED = range(2)  # the other statuses are the two needs


@kernel
def run_batch(
    space: Workspace, batch: Batch, start: int, starts: np.ndarray, nodes: np.ndarray, priors: np.ndarray, work: int
) -> int:
    """Decodes the shots from `start` on. Call it again, once its need has been met, until it has FINISHED.

    The nodes in a shot's range of `starts` have their own priors. With no `starts`, no shot has any. It pauses after
    about so many edge updates, so that Python gets to see signals.
    """
    graph, sites, space.work = space.graph, space.sites, 0
    count = len(starts) - 1 if len(starts) else len(batch.syndromes)
    bundles = 1 if len(starts) or space.wants_gaps else len(graph.parts.bundles)  # these need the whole shot
    while space.work < work:
        shot = start + space.shot
        if space.stage == NEXT_GROUP and sites.first == sites.count:
            if space.bundle == bundles - 1:
                finish_answer(space, batch, shot)
            space.shot, space.stage = space.shot + 1, NEXT_SHOT
        elif space.stage != NEXT_SHOT:
            space.stage = advance(space, batch, shot)
            if space.stage in (NEEDS_ROOM, NEEDS_SUM):
                return space.stage
        elif space.shot == count:
            space.shot, space.bundle = 0, (space.bundle + 1) % bundles
            if not space.bundle:
                return FINISHED
        else:
            first, stop = (starts[space.shot], starts[space.shot + 1]) if len(starts) else (0, 0)
            if first < stop or space.prices.nodes.size or not space.is_priced:
                price_shot(space, nodes[first:stop], priors[first:stop])
            if not space.bundle:
                start_answer(space, batch, shot)
            read_sites(space, batch, shot, space.bundle if bundles > 1 else NONE)
            space.stage, space.split_until = NEXT_GROUP, 0
            space.work += WORK_OF_A_SITE * (sites.count + 1) + len(sites.words) + stop - first
    return PAUSED
