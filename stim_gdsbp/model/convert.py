"""Groups a model's errors into quaternary and binary nodes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stim_gdsbp.model.dem import Errors
from stim_gdsbp.model.heralds import KNOWN, ORDINARY, find_heralds, members
from stim_gdsbp.model.origin import Origin
from stim_gdsbp.model.symptoms import KeyIndex, Symptoms, rank_in_group
from stim_gdsbp.model.triples import Catalogue, choose_qubits, find_triples


class _Nodes(NamedTuple):
    """Nodes whose outcomes are rows of one table of symptoms."""

    qubits: np.ndarray  # rows (X, Y, Z)
    bits: np.ndarray

    def outcomes(self) -> np.ndarray:
        return np.append(self.qubits.ravel(), self.bits)


def convert(errors: Errors, kinds: np.ndarray | None = None) -> tuple[Symptoms, Origin, Catalogue | None]:
    """The symptom of each outcome (X, Y and Z of each quaternary node, then each binary node), and their origin.

    Their catalogue comes for free, unless heralds add symptoms. `kinds` says which detectors are heralds.
    """
    firsts, distinct_of_instruction = errors.symptoms.distinct()
    distinct = errors.symptoms[firsts]
    kinds = find_heralds(distinct, kinds, errors.is_tagged)
    is_herald = kinds != ORDINARY
    is_ordinary = (distinct.keys[:, 0] | distinct.keys[:, 1]) != 0
    is_ordinary[members(distinct, is_herald)[0]] = False
    table = distinct if is_ordinary.all() else distinct[np.flatnonzero(is_ordinary)]
    num_mechanisms = len(table)
    triples = find_triples(table)
    qubits = choose_qubits(table, triples)
    nodes = _Nodes(qubits, np.flatnonzero(np.bincount(qubits.ravel(), minlength=num_mechanisms) == 0))

    instructions, owners = members(errors.symptoms, is_herald)
    herald_checks, herald_of = np.unique(owners, return_inverse=True)
    herald_nodes = values = np.zeros(0, np.int64)
    if len(instructions):
        residues = errors.symptoms[instructions].on_detectors(~is_herald)
        table, nodes, herald_nodes, values = _attach_heralds(table, nodes, residues, herald_of)

    rows = np.full((3, len(nodes.qubits) + len(nodes.bits)), num_mechanisms, np.int64)
    rows[:, : len(nodes.qubits)], rows[0, len(nodes.qubits) :] = nodes.qubits.T, nodes.bits
    mechanism_of_distinct = np.where(is_ordinary, np.cumsum(is_ordinary, dtype=np.int64) - 1, -1)
    origin = Origin(
        probabilities=errors.probabilities,
        mechanism_of_instruction=mechanism_of_distinct[distinct_of_instruction],
        mechanism_of_outcome=np.minimum(rows, num_mechanisms),
        num_mechanisms=num_mechanisms,
        num_quaternary=len(nodes.qubits),
        herald_checks=herald_checks,
        herald_nodes=herald_nodes,
        heralded_instructions=instructions,
        heralded_slots=4 * herald_of + values,
        known_heralds=np.flatnonzero(kinds[herald_checks] == KNOWN),
    )
    return table[nodes.outcomes()], origin, None if len(instructions) else Catalogue(table, nodes.outcomes(), triples)


def _attach_heralds(
    table: Symptoms, nodes: _Nodes, residues: Symptoms, herald_of: np.ndarray
) -> tuple[Symptoms, _Nodes, np.ndarray, np.ndarray]:
    """Finds each herald a node that has all its errors as outcomes, adding one where there is none.

    Returns the longer table and nodes, each herald's node, and the value that each residue gives that node.
    """
    # Two distinct errors of a herald generate the rest. With fewer, the missing ones point at a blank row.
    blank = len(residues)
    padded = residues.followed_by(residues[np.array([0])] ^ residues[np.array([0])])
    _, kind = padded.distinct()
    _, once = np.unique(herald_of * len(padded) + kind[:-1], return_index=True)
    once = once[kind[once] != kind[blank]]
    generators = np.full((herald_of.max() + 1, 3), blank)
    generators[herald_of[once], rank_in_group(herald_of[once])] = once
    first, second = padded[generators[:, 0]], padded[generators[:, 1]]
    count = len(generators)
    offered = len(table) + np.arange(3 * count).reshape(3, count).T
    table = table.followed_by(first, second, first ^ second)
    offered = np.take_along_axis(offered, np.argsort(table.weights[offered], axis=1, kind="stable"), axis=1)
    is_qubit = generators[:, 1] != blank

    def label(triples: np.ndarray) -> np.ndarray:
        keys = table.keys[triples]
        return (keys * keys * keys).sum(axis=1)  # the same for any order of the three

    qubits, qubit_places = _reuse(nodes.qubits, offered[is_qubit][:, [0, 2, 1]], label)
    lone = len(table) - 3 * count + np.flatnonzero(~is_qubit)
    bits, bit_places = _reuse(nodes.bits, lone, lambda rows: table.keys[rows])
    herald_nodes = np.empty(count, np.int64)
    herald_nodes[is_qubit], herald_nodes[~is_qubit] = qubit_places, len(qubits) + bit_places

    outcomes = np.vstack([qubits, np.repeat(bits[:, None], 3, axis=1)])[herald_nodes[herald_of]]
    matches = (table.keys[outcomes] == residues.keys[:, None]).all(axis=2)
    values = np.where(residues.keys.any(axis=1), matches.argmax(axis=1) + 1, 0)
    return table, _Nodes(qubits, bits), herald_nodes, values


def _reuse(
    existing: np.ndarray, wanted: np.ndarray, label: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The existing nodes followed by the wanted ones that are new, and the place of each wanted node."""
    both = np.concatenate([existing, wanted])
    first = KeyIndex(label(both)).find(label(wanted))
    keep = np.arange(len(both)) < len(existing)
    keep[first] = True
    return both[keep], (np.cumsum(keep) - 1)[first]
