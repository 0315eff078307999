"""Allocates the arrays that the kernels work in. The system backs only the pages that get used."""

import numpy as np

from stim_gdsbp.ensemble.clusters import CHECK_FIELDS, Clusters
from stim_gdsbp.ensemble.completion import Completion
from stim_gdsbp.ensemble.costs import Costs
from stim_gdsbp.ensemble.draft import Draft
from stim_gdsbp.ensemble.elimination import QUEUE_LENGTH, Elimination
from stim_gdsbp.ensemble.forcing import RANKS, Forcing
from stim_gdsbp.ensemble.forest import FOREST_FIELDS, Forest
from stim_gdsbp.ensemble.gap import PATH_FIELDS, Paths
from stim_gdsbp.ensemble.graph import NONE, Graph, Mechanisms
from stim_gdsbp.ensemble.linking import Pairing
from stim_gdsbp.ensemble.lookahead import Lookahead
from stim_gdsbp.ensemble.merging import Pieces
from stim_gdsbp.ensemble.min_sum import NUM_KNOBS, Lanes
from stim_gdsbp.ensemble.moves import Moves
from stim_gdsbp.ensemble.pool import POOL_ROWS, RANKED, Pool
from stim_gdsbp.ensemble.ranking import Ranking
from stim_gdsbp.ensemble.region import DEGREE_BINS, NUM_SIZES, Region
from stim_gdsbp.ensemble.scheduler import PROGRESS_FIELDS
from stim_gdsbp.ensemble.settings import Settings
from stim_gdsbp.ensemble.shot import Model, Workspace
from stim_gdsbp.ensemble.splitting import Groups
from stim_gdsbp.ensemble.state import NUM_COUNTS, Search
from stim_gdsbp.ensemble.summing import SCORE_BINS, STATES_PER_BEAM, Sums
from stim_gdsbp.ensemble.tally import Tally
from stim_gdsbp.ensemble.vicinity import Vicinity
from stim_gdsbp.kernels.vectors import LANES, lane_array

_ROOM_FOR_MESSAGES = 16_000  # of an int16 posterior


def _indices(*shape: int) -> np.ndarray:
    return np.zeros(shape, np.uint32)


def _integers(*shape: int) -> np.ndarray:
    return np.zeros(shape, np.int64)


def _sizes(graph: Graph) -> tuple[int, int, int, int]:
    """The numbers of checks, columns, edges and links."""
    return (
        len(graph.check_starts) - 1,
        len(graph.column_starts) - 1,
        len(graph.check_columns),
        len(graph.link_partners) // 2,
    )


def new_elimination(graph: Graph, room: int) -> Elimination:
    """For clusters of up to `room` checks. It takes memory quadratic in that."""
    checks, columns, _, _ = _sizes(graph)
    room = min(checks, room)
    return Elimination(
        firsts=_indices(QUEUE_LENGTH),
        offers=_indices(columns + 2, 3),
        is_offered=np.zeros(columns, bool),
        reached=_indices(checks),
        slots=_indices(checks),
        pivots=_indices(checks),
        images=_integers((room + 63) // 64, room),
        sums=_integers(3, (room + 63) // 64),
    )


def _new_region(graph: Graph) -> Region:
    checks, columns, edges, links = _sizes(graph)
    return Region(
        sizes=_integers(NUM_SIZES),
        hot=_indices(checks),
        waiting=_indices(checks),
        is_waiting=np.zeros(checks, bool),
        heat=np.zeros(checks, np.int32),
        check_places=_indices(checks),
        column_places=_indices(columns),
        checks=_indices(checks + 1),
        columns=_indices(columns),
        costs=np.zeros(columns, np.int16),
        column_starts=_indices(columns + 1),
        edge_checks=_indices(edges),
        edge_columns=_indices(edges),
        check_starts=_indices(checks + 1),
        check_columns=_indices(edges),
        links=_indices(links + 1, 3),
        link_starts=_indices(columns + 1),
        link_ids=_indices(2 * links),
        link_costs=np.zeros(2 * links, np.int16),
        check_order=_indices(checks),
        column_order=_indices(columns),
        bins=_indices(DEGREE_BINS),
    )


def _new_lanes(graph: Graph, mechanisms: Mechanisms) -> Lanes:
    checks, columns, edges, links = _sizes(graph)
    heaviest = int(np.diff(graph.column_starts).max(initial=1))
    return Lanes(
        messages=lane_array(edges, np.int16),
        message_starts=_indices(checks + 1),
        link_messages=lane_array(links, np.int16),
        posteriors=lane_array(columns, np.int16),
        strengths=lane_array(columns, np.int16),
        offsets=lane_array(columns, np.int16),
        priors=lane_array(columns, np.int16),
        scratch=lane_array(int(np.diff(graph.link_starts).max(initial=0)), np.int16),
        knobs=lane_array(NUM_KNOBS, np.int16),
        salts=mechanisms.salts.astype(np.int16),
        penalized=np.zeros(columns, np.uint16),
        decisions=np.zeros(columns, np.uint16),
        known=_integers(NUM_SIZES),
        largest_message=int(np.clip(_ROOM_FOR_MESSAGES // heaviest, 400, 4000)),
    )


def _new_ranking(checks: int, count: int) -> Ranking:
    return Ranking(
        best=np.full(1, NONE),
        is_used=np.zeros(RANKED, bool),
        classes=_integers(RANKED),
        votes=_integers(RANKED),
        leads=np.zeros(RANKED),
        entropies=np.zeros(RANKED),
        surveyed=_integers(RANKED, 2),
        pool=Pool(
            has=np.zeros((POOL_ROWS, count), bool),
            members=_indices(POOL_ROWS, count),
            sizes=_integers(POOL_ROWS),
            costs=_integers(POOL_ROWS),
        ),
        pieces=Pieces(
            size=_integers(1),
            mechanisms=_indices(count + 1),
            roots=_indices(count),
            cost_changes=_integers(count),
            classes=_integers(count),
            is_open=np.zeros(count, bool),
            keys=_integers(count),
            place_of_check=np.full(checks, NONE, np.int32),
        ),
    )


def _new_search(graph: Graph, mechanisms: Mechanisms, room: int) -> Search:
    checks, columns, _, links = _sizes(graph)
    most_found = (1 + int(np.diff(mechanisms.bucket_starts).max())) * int(
        np.diff(mechanisms.check_starts).max(initial=0)
    )
    return Search(
        counts=_integers(NUM_COUNTS),
        is_fired=np.zeros(checks, bool),
        weights=np.zeros(columns, np.int32),
        region=_new_region(graph),
        lanes=_new_lanes(graph, mechanisms),
        tally=Tally(
            columns=_indices(LANES, columns),
            column_counts=_indices(LANES),
            defects=_indices(LANES, checks),
            defect_counts=_indices(LANES),
            fingerprints=_integers(LANES),
            entered=_integers(2 * LANES, 2),
            mismatches=np.zeros(checks, np.uint16),
        ),
        draft=Draft(_indices(1), _indices(columns), np.zeros(columns, np.uint8), np.zeros(checks, bool)),
        completion=Completion(
            doubts=np.zeros(columns, np.int32),
            resting_doubts=np.zeros(columns, np.int32),
            clusters=Clusters(
                checks=_integers(checks + 1, CHECK_FIELDS),
                size=_indices(1),
                reached=_indices(checks),
                joins=_indices(checks, 3),
                heap=_integers(2 * checks + 2),
            ),
            elimination=new_elimination(graph, room),
        ),
        forcing=Forcing(
            queue=_indices(columns),
            offers=_indices(columns + 1, 2),
            rank_starts=_indices(RANKS + 2),
            changes=np.zeros(columns, np.int32),
            degrees=np.zeros((checks, 2), np.int32),
            first_outsiders=_indices(checks),
            next_outsiders=_indices(columns),
            forest=Forest(_integers(checks + 1, FOREST_FIELDS), _indices(checks + 2)),
        ),
        pairing=Pairing(_indices(columns), _indices(columns), _indices(links, 2), _integers(links + 1)),
        ranking=_new_ranking(checks, columns + links),
        moves=Moves(
            found=_integers(most_found, 2),
            cheapest=_integers(2, 5),
            holders=_indices(checks),
            partners=_indices(checks + 2),
        ),
    )


def _new_costs(model: Model) -> Costs:
    count, nodes = len(model.outcomes.firsts), len(model.priors)
    odds = lane_array(-(-(count + _sizes(model.graph)[1]) // LANES), np.float32)
    return Costs(
        by_mechanism=np.zeros(count, np.int32),
        representatives=_indices(count),
        baseline=np.zeros(nodes, np.uint8),
        likely=_indices(nodes + 1),
        unseen_odds=np.zeros(1),
        are_columns_possible=np.zeros(1, bool),
        odds=odds.reshape(-1),
        odds_by_row=odds,
    )


def _new_sums(mechanisms: Mechanisms, settings: Settings) -> Sums:
    checks = (len(mechanisms.check_starts) - 1) * (settings.summed_lead > 0)
    slots, states = min(checks, settings.summed_checks), STATES_PER_BEAM * settings.beam * (checks > 0)
    edges = slots * int(np.diff(mechanisms.check_starts).max(initial=0))
    return Sums(
        vicinity=Vicinity(
            sizes=_integers(2),
            distances=_integers(checks),
            slots=_indices(checks),
            reached=_indices(checks + 1),
            heap=_integers(checks + edges + 2),
            checks=_indices(slots),
            is_fired=np.zeros(slots, bool),
            mechanisms=_indices(edges),
            odds=np.zeros(edges),
            starts=_indices(edges + 1),
            edge_slots=_indices(edges),
        ),
        lookahead=Lookahead(by_edge=np.zeros(edges), by_slot=np.zeros(slots), messages=np.zeros(edges)),
        defects=_integers((slots + 63) // 64, states),
        keys=_integers(states),
        scores=np.zeros(states),
        flipped=np.zeros(states),
        table=_indices(2 << states.bit_length()),
        places=_indices(states),
        followed=_integers(RANKED),
        bins=_indices(SCORE_BINS),
    )


def with_more_room(model: Model, space: Workspace) -> Workspace:
    completion = space.search.completion
    larger = new_elimination(model.graph, 4 * completion.elimination.images.shape[1])
    return space._replace(search=space.search._replace(completion=completion._replace(elimination=larger)))


def new_workspace(model: Model, settings: Settings, room: int) -> Workspace:
    (checks, _, edges, _), parts = _sizes(model.graph), len(model.parts.has_gap)
    words = np.zeros((checks + 63) // 64, "<i8")
    return Workspace(
        progress=_integers(PROGRESS_FIELDS),
        words=words,
        syndrome=words.view(np.uint8),
        fired=_indices(checks),
        spare=_indices(checks + 1),
        part_starts=_integers(parts),
        quiet_risks=np.zeros(parts + 1),
        has_cheap_logical=np.zeros(parts, bool),
        costs=_new_costs(model),
        paths=Paths(
            checks=_integers(checks + 1, PATH_FIELDS),
            unshortened=_integers(checks + 1, PATH_FIELDS),
            size=_indices(1),
            changed=_indices(checks + 1),
            lightest=_integers(parts),
            gaps=_integers(parts),
            meeting=_integers(4),
            crossings=_indices(checks + 2),
            heap=_integers(2 * edges + checks + 2),
        ),
        groups=Groups(
            slacks=np.zeros(checks, np.int32),
            doubtful=_indices(checks + 1),
            labels=_indices(checks),
            labelled=_indices(2 * checks + 1),
            stops=_indices(checks),
        ),
        search=_new_search(model.graph, model.mechanisms, room),
        sums=_new_sums(model.mechanisms, settings),
    )
