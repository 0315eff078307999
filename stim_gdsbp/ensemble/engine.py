"""Lays a matrix out for the ensemble, and runs it on batches."""

import threading
from functools import cached_property

import numpy as np

from stim_gdsbp.ensemble.factoring import factor
from stim_gdsbp.ensemble.layout import lay_out_graph, lay_out_mechanisms, lay_out_outcomes, lay_out_parts
from stim_gdsbp.ensemble.scheduler import FINISHED, NEEDS_ROOM, run_batch
from stim_gdsbp.ensemble.settings import Settings
from stim_gdsbp.ensemble.shot import Model
from stim_gdsbp.ensemble.workspace import new_workspace, with_more_room
from stim_gdsbp.kernels.batch import Batch
from stim_gdsbp.kernels.engine import EDGES_PER_CALL, Engine, OwnPriors, check_stop
from stim_gdsbp.kernels.packed import Packed
from stim_gdsbp.model.matrix import GDSMatrix, nodes_of
from stim_gdsbp.model.triples import catalogue_of

# Elimination takes memory quadratic in a cluster's checks, so room for more is made only for a shot that needs it.
_CLUSTER_ROOM = 4096
_SHARED_PRIORS = [(slice(0, None), np.zeros((0, 0, 4)))]


class EnsembleEngine(Engine):
    def __init__(
        self,
        matrix: GDSMatrix,
        settings: Settings,
        priors: np.ndarray,
        open_errors: np.ndarray | None,
        with_links: bool = True,
    ) -> None:
        super().__init__(matrix)
        self._priors, self._open_errors = priors, open_errors
        nodes = nodes_of(matrix)
        factoring = factor(nodes.catalogue or catalogue_of(nodes.outcomes), matrix.num_quaternary, with_links)
        self._has_links = len(factoring.links) > 0
        open_outcomes = np.zeros(len(nodes.outcomes), bool)
        if open_errors is not None and (origin := nodes.origin) is not None:
            node, value = nodes.node_and_value()
            open_outcomes = np.isin(
                origin.mechanism_of_outcome[value - 1, node], origin.mechanism_of_instruction[open_errors]
            )
        graph, mechanisms = lay_out_graph(factoring, open_outcomes), lay_out_mechanisms(factoring)
        parts, outcomes = lay_out_parts(factoring, graph, mechanisms), lay_out_outcomes(nodes, factoring)
        self.model = Packed(Model(graph, mechanisms, parts, outcomes, self.observables, priors[0]))
        self.use_settings(settings)

    def use_settings(self, settings: Settings) -> None:
        self.settings, self._spare_workspaces = Packed(settings), {False: [], True: []}

    def _new_workspace(self, own_priors: bool) -> Packed:
        return Packed(new_workspace(self.model.contents, self.settings.contents, _CLUSTER_ROOM))

    def run(self, batch: Batch, priors: OwnPriors | None, stop: threading.Event | None) -> None:
        spares = self._spare_workspaces[priors is not None]
        space = self._take_workspace(priors is not None)
        for rows, own in _SHARED_PRIORS if priors is None else priors():
            while (
                status := run_batch(self.model, self.settings, space, batch, rows.start, own, EDGES_PER_CALL)
            ) != FINISHED:
                check_stop(stop)
                if status == NEEDS_ROOM:
                    space = Packed(with_more_room(self.model.contents, space.contents))
            check_stop(stop)
            if self._has_links and not batch.converged[rows].all():
                self._retry(batch, rows, own, stop)
        spares.append(space)  # not reached after an interrupt, which may leave it half-written

    @cached_property
    def _without_links(self) -> "EnsembleEngine":
        return EnsembleEngine(self.matrix, self.settings.contents, self._priors, self._open_errors, with_links=False)

    def _retry(self, batch: Batch, rows: slice, own: np.ndarray, stop: threading.Event | None) -> None:
        """Links that share a column are priced by the columns that remain, which a prior of 0 can rule out wrongly."""
        failed = np.flatnonzero(~batch.converged[rows])
        again = self.new_batch(
            batch.syndromes[rows][failed], batch.estimates.shape[1] > 0, batch.posteriors.shape[1] > 0
        )
        priors = (lambda: iter([(slice(0, None), own[failed])])) if len(own) else None
        self._without_links.run(again, priors, stop)
        for old, new in zip(batch, again):
            old[rows][failed[again.converged]] = new[again.converged]
