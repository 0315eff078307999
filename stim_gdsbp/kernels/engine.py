"""What the Decoder asks of an algorithm, and the parts that all algorithms share."""

import abc
import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from stim_gdsbp.kernels.batch import Batch, Observables
from stim_gdsbp.kernels.packed import Rows
from stim_gdsbp.model.matrix import GDSMatrix, nodes_of
from stim_gdsbp.model.symptoms import stable_order

# A kernel returns to Python after about this many edge updates, so that Ctrl-C is seen within a fraction of a second.
EDGES_PER_CALL = 4_000_000


class Changes(NamedTuple):
    """For some consecutive shots of a batch: the nodes whose priors are the shot's own, and those priors."""

    first_shot: int
    starts: np.ndarray  # where each shot's nodes begin, and then the end
    nodes: np.ndarray
    priors: np.ndarray  # beside `nodes`: rows of four


# Called once or more, it yields the changes of all a batch's shots, in order.
OwnPriors = Callable[[], Iterator[Changes]]


def in_full(own: OwnPriors | None, shared: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
    """Some of a batch's shots at a time, with all their priors (shots, nodes, 4). `shared` has the model's."""
    if own is None:
        yield slice(None), shared
        return
    for first, starts, nodes, changed in own():
        count = len(starts) - 1
        if len(nodes) == count * shared.shape[1] and (nodes.reshape(count, -1) == np.arange(shared.shape[1])).all():
            priors = changed.reshape(count, *shared.shape[1:])
        else:
            priors = np.repeat(shared, count, axis=0)
            priors[np.repeat(np.arange(count), np.diff(starts)), nodes] = changed
        yield slice(first, first + count), priors


def indices(values: Any) -> np.ndarray:
    """Unsigned, so that kernels need not allow for negative indexing."""
    return np.array(values, np.uint32, order="C")


def starts_of(groups: np.ndarray, count: int) -> np.ndarray:
    """Where each group begins once items are sorted by group, and then the end."""
    return indices(np.append(0, np.cumsum(np.bincount(groups, minlength=count))))


def grouped(groups: np.ndarray, values: np.ndarray, count: int) -> Rows:
    """A row of values for each group, in their given order."""
    return Rows(starts_of(groups, count), indices(values[stable_order(groups)]))


class Cancelled(Exception):
    """Raised in a helper thread whose caller has stopped waiting."""


def check_stop(stop: threading.Event | None) -> None:
    if stop is not None and stop.is_set():
        raise Cancelled


class Engine(abc.ABC):
    """An algorithm, laid out for one matrix. Safe to share between threads."""

    def __init__(self, matrix: GDSMatrix) -> None:
        self.matrix = matrix
        flips = nodes_of(matrix).outcomes.observables
        self.observables = Observables(indices(flips.indptr), indices(flips.indices), matrix.num_quaternary)
        self._spare_workspaces: dict[bool, list[Any]] = {False: [], True: []}

    @abc.abstractmethod
    def run(self, batch: Batch, priors: OwnPriors | None, stop: threading.Event | None) -> None:
        """Fills in the zeroed batch. With no priors, the shots share those that the engine was made with."""

    def _new_workspace(self, is_extended: bool) -> Any:
        """The arrays that one call works in, if any. An engine has extended ones for the calls that need more."""
        return None

    def _take_workspace(self, is_extended: bool) -> Any:
        try:
            return self._spare_workspaces[is_extended].pop()
        except IndexError:
            return self._new_workspace(is_extended)

    @contextlib.contextmanager
    def _workspace(self, is_extended: bool) -> Iterator[Any]:
        workspace = self._take_workspace(is_extended)
        yield workspace
        # Not reached after an interrupt, which may leave it half-written.
        self._spare_workspaces[is_extended].append(workspace)

    def new_batch(
        self, syndromes: np.ndarray, estimates: bool = False, posteriors: bool = False, gaps: bool = False
    ) -> Batch:
        shots, nodes = len(syndromes), self.matrix.num_quaternary + self.matrix.num_binary
        return Batch(
            syndromes=np.array(syndromes, np.uint8, order="C"),
            predictions=np.zeros((shots, (self.matrix.num_observables + 7) // 8), np.uint8),
            converged=np.zeros(shots, bool),
            iterations=np.zeros(shots, np.int64),
            alphas=np.ones(shots),
            confidences=np.zeros(shots),
            error_probabilities=np.zeros(shots),
            estimates=np.zeros((shots, nodes * estimates), np.uint8),
            posteriors=np.zeros((shots, nodes * posteriors, 4), np.float32),
            flip_probabilities=np.zeros((shots, self.matrix.num_observables * gaps)),
        )


def run_in_slices(resume: Callable[[int], bool], edges_per_step: int, stop: threading.Event | None) -> None:
    """Calls a resumable kernel, with a number of steps, until it says that it is finished."""
    while not resume(max(1, EDGES_PER_CALL // (edges_per_step + 100))):
        check_stop(stop)
