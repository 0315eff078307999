"""Lays a matrix out for the ensemble, and runs it on batches."""

import threading

import numpy as np

from stim_gdsbp.ensemble.estimates.ranking import new_ranking
from stim_gdsbp.ensemble.gaps.state import new_gaps
from stim_gdsbp.ensemble.group import NEEDS_ROOM, NEEDS_SUM
from stim_gdsbp.ensemble.problem.costs import copy_for_one_thread, correlation_of, lay_out_outcomes, price
from stim_gdsbp.ensemble.problem.factoring import factor
from stim_gdsbp.ensemble.problem.graph import WEIGHT_UNIT
from stim_gdsbp.ensemble.problem.layout import lay_out, without_correlations
from stim_gdsbp.ensemble.problem.projection import Projection, project
from stim_gdsbp.ensemble.problem.sites import new_sites
from stim_gdsbp.ensemble.rating.quiet import find_quiet
from stim_gdsbp.ensemble.scheduler import FINISHED, run_batch
from stim_gdsbp.ensemble.search.state import new_search
from stim_gdsbp.ensemble.settings import Settings
from stim_gdsbp.ensemble.shortcut.settle import has_wide_gaps, new_shortcut, survey
from stim_gdsbp.ensemble.shot import Workspace
from stim_gdsbp.ensemble.solvers.basis import new_basis
from stim_gdsbp.ensemble.trellis.summing import new_sums, sum_classes
from stim_gdsbp.kernels.batch import Batch
from stim_gdsbp.kernels.engine import EDGES_PER_CALL, Changes, Engine, OwnPriors, check_stop, indices
from stim_gdsbp.kernels.packed import Packed
from stim_gdsbp.model.matrix import GDSMatrix, nodes_of
from stim_gdsbp.model.triples import catalogue_of

SHARED_PRIORS = Changes(0, np.zeros(0, np.int64), indices([]), np.zeros((0, 4)))


def _open_outcomes(matrix: GDSMatrix, open_errors: np.ndarray | None) -> np.ndarray:
    nodes = nodes_of(matrix)
    if open_errors is None or (origin := nodes.origin) is None:
        return np.zeros(len(nodes.outcomes), bool)
    node, value = nodes.node_and_value()
    return np.isin(origin.mechanism_of_outcome[value - 1, node], origin.mechanism_of_instruction[open_errors])


class EnsembleEngine(Engine):
    def __init__(
        self,
        matrix: GDSMatrix,
        settings: Settings,
        priors: np.ndarray,
        open_errors: np.ndarray | None,
        num_due: int | None = None,
        projected_from: "EnsembleEngine | None" = None,
    ) -> None:
        """`priors` has one shot, with the model's priors. A window needs only its first `num_due` checks explained.

        The engine of a projection does not search, so a shot that the shortcut cannot settle does not converge.
        """
        super().__init__(matrix)
        self._num_due, self._may_search = matrix.num_checks if num_due is None else num_due, projected_from is None
        self._is_window = open_errors is not None
        nodes = nodes_of(matrix)
        rates = self._rates = priors[0][nodes.node_and_value()]
        factoring = self._factoring = factor(
            nodes.catalogue or catalogue_of(nodes.outcomes), matrix.num_quaternary, rates
        )
        self.graph = lay_out(factoring, _open_outcomes(matrix, open_errors))
        self._prices = price(self.graph, lay_out_outcomes(nodes, factoring, priors[0]))
        self._marginal = without_correlations(self.graph)
        self._survey, self._quiet = survey(factoring, self.graph), find_quiet(self.graph)
        self._correlation: float = projected_from._correlation if projected_from else correlation_of(self.graph)
        self.use_settings(settings)

    def use_settings(self, settings: Settings) -> None:
        self.settings, self._spare_workspaces = settings, {False: [], True: []}

    def has_wide_gaps(self) -> bool:
        return has_wide_gaps(self.graph, self._survey, self.settings.shortcut)

    def projection(self) -> Projection | None:
        odds, outcomes = np.exp(-self.graph.weights / WEIGHT_UNIT), nodes_of(self.matrix).outcomes
        return None if self._prices.num_impossible else project(self._factoring, odds, outcomes, self._rates)

    def _new_workspace(self, with_gaps: bool) -> tuple[Packed, Packed | None]:
        settings, (graph, prices) = self.settings, copy_for_one_thread(self.graph, self._prices)
        space = Workspace(
            graph=graph,
            marginal=self._marginal._replace(costs=prices.marginal_costs, weights=graph.weights),
            observables=self.observables,
            prices=prices,
            sites=new_sites(graph),
            ranking=new_ranking(graph, settings.ranking),
            shortcut=new_shortcut(graph, self._survey, settings.shortcut, self._correlation),
            search=new_search(graph, self._quiet, settings.search, self._correlation),
            gaps=new_gaps(self._factoring, graph, settings.gaps) if with_gaps else None,
            summed_lead=settings.trellis.close_lead,
            most_doubt=1 - 0.5**self.matrix.num_observables,
            num_due=self._num_due,
            wants_gaps=with_gaps,
            may_search=self._may_search,
            polishes=not self._is_window,
        )
        return Packed(space), Packed(new_sums(graph, settings.trellis)) if space.summed_lead else None

    def run(self, batch: Batch, priors: OwnPriors | None, stop: threading.Event | None) -> None:
        with_gaps = batch.flip_probabilities.shape[1] > 0
        with self._workspace(with_gaps) as workspace:
            for changes in [SHARED_PRIORS] if priors is None else priors():
                while (status := run_batch(workspace[0], batch, *changes, EDGES_PER_CALL)) != FINISHED:
                    check_stop(stop)
                    self.meet_need(workspace, status)
                check_stop(stop)

    def own_workspace(self) -> tuple[Packed, Packed | None]:
        """For a caller that calls `run_batch` itself, with the first of the two, and asks for no gaps."""
        return self._take_workspace(False)

    def meet_need(self, workspace: tuple[Packed, Packed | None], status: int) -> None:
        """Does what `run_batch` has stopped for."""
        space, sums = workspace
        if status == NEEDS_SUM:
            sum_classes(space.graph, space.ranking, sums)
        elif status == NEEDS_ROOM:
            completion = space.search.completion
            completion.basis = new_basis(self.graph.num_checks, 4 * len(completion.basis.checks))
