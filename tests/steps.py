"""Small models laid out for the ensemble's steps, and brute force to check those against."""

import functools
import itertools

import numba
import numpy as np
import stim

import stim_gdsbp as gds
from stim_gdsbp.ensemble.problem.graph import COST_UNIT


@functools.cache
def _wrapper(part):
    names = ", ".join(f"a{k}" for k in range(part.py_func.__code__.co_argcount))
    return numba.njit(eval(f"lambda {names}: part({names})", {"part": part}))


def call(part, *arguments):
    """A part of a kernel has no entry from Python, so this compiles one."""
    return _wrapper(part)(*arguments)


def change(record, **settings):
    record.settings = record.settings.contents._replace(**settings)


def checks(*indices):
    return np.array(indices, np.uint32)


class Bench:
    """The engine's arrays for a model, whose lines may be parted by semicolons, with sets for looking at them."""

    def __init__(self, model, preset="gds-ensemble"):
        dem = stim.DetectorErrorModel(model.replace(";", "\n")) if isinstance(model, str) else model
        decoder = gds.Decoder.from_detector_error_model(dem, preset)
        decoder.decode(np.zeros(dem.num_detectors, bool))  # which makes a workspace
        engine = decoder._core.engine
        self.space, self.sums = engine._spare_workspaces[False][0]
        self.graph, self.search, self.ranking = self.space.graph, self.space.search, self.space.ranking
        self.draft, self.pool = self.search.draft, self.ranking.pool
        self.costs, self.weights, self.num_columns = self.graph.costs, self.graph.weights, len(self.graph.weights)
        self.symptoms = [frozenset(self.graph.mechanisms.checks_of[m].tolist()) for m in range(len(self.costs))]

    def find(self, *fired, logical=False):
        """The mechanism that flips just these checks."""
        (found,) = (
            m
            for m, symptom in enumerate(self.symptoms)
            if symptom == set(fired) and bool(self.graph.classes[m]) == logical
        )
        return found

    def syndrome(self, chosen):
        return functools.reduce(frozenset.__xor__, (self.symptoms[m] for m in chosen), frozenset())

    def flips(self, chosen):
        return int(np.bitwise_xor.reduce(self.graph.classes[list(chosen)]))

    def nats(self, chosen):
        return self.costs[list(chosen)].sum() / COST_UNIT

    def drafted(self):
        return set(np.flatnonzero(self.draft.states & 1).tolist())

    def set_draft(self, columns=(), defects=()):
        self.draft.states[:], self.draft.is_defect[:], self.draft.size = 0, False, len(columns)
        self.draft.items[: len(columns)] = list(columns)
        self.draft.states[list(columns)], self.draft.is_defect[list(defects)] = 3, True

    def row(self, row):
        members = set(self.pool.members[row, : self.pool.sizes[row]].tolist())
        assert members == set(np.flatnonzero(self.pool.has[row]))
        assert self.pool.costs[row] == self.costs[list(members)].sum()
        return members

    def set_row(self, row, chosen):
        chosen = list(chosen)
        self.pool.has[row] = np.isin(range(len(self.costs)), chosen)
        self.pool.members[row, : len(chosen)], self.pool.sizes[row] = chosen, len(chosen)
        self.pool.costs[row] = self.costs[chosen].sum()


def subsets(items, most=None):
    items = list(items)
    return itertools.chain.from_iterable(itertools.combinations(items, k) for k in range((most or len(items)) + 1))


def chain(*rates):
    """A repetition code with one error for each rate. The first flips the observable."""
    inner = [f"D{k} D{k + 1}" for k in range(len(rates) - 2)]
    return ";".join(f"error({p}) {targets}" for p, targets in zip(rates, ["D0 L0", *inner, f"D{len(inner)}"]))


def grid(random, width, height):
    """A matching graph with uneven rates, and boundaries on the left, which flips the observable, and the right."""
    edges = [f"D{y * width} L0" for y in range(height)] + [f"D{y * width + width - 1}" for y in range(height)]
    edges += [f"D{k} D{k + 1}" for k in range(width * height) if (k + 1) % width]
    edges += [f"D{k} D{k + width}" for k in range(width * (height - 1))]
    return ";".join(f"error({random.uniform(0.002, 0.1)}) {edge}" for edge in edges)


def hypergraph(random, num_checks, errors):
    """Each error flips three checks, so none is the union of two others."""
    triples = list(itertools.combinations(range(num_checks), 3))
    lines = [
        f"error({random.uniform(0.002, 0.1)}) D{a} D{b} D{c}" + " L0" * (random.random() < 0.3)
        for a, b, c in random.permutation(triples)[:errors]
    ]
    return ";".join([*lines, f"detector D{num_checks - 1}"])
