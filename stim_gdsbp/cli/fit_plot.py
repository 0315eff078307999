"""The picture of `stim-gdsbp fit`: a panel for each gate, with its rates on the qubits' coordinates."""

import itertools
import math
from collections import defaultdict

import stim
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from stim_gdsbp.experiments.chip_plot import Places, draw_chip
from stim_gdsbp.experiments.plots import new_figure
from stim_gdsbp.fitting.operations import FittedOperation
from stim_gdsbp.operations import steps
from stim_gdsbp.operations.steps import Site

_COLUMNS = 3
_UNBOUNDED = 49  # percent: such a bound is of an operation that no detector sees


def places_of(circuit: stim.Circuit) -> Places:
    """Of each qubit that the circuit acts on."""
    places, qubits = steps.places_of(circuit), {qubit for step in steps.steps_of(circuit) for qubit in step.qubits}
    if missing := sorted(qubits - places.keys()):
        raise ValueError(
            f"The picture needs each qubit's coordinates, but qubit {missing[0]} has none. "
            "Add QUBIT_COORDS to the circuit, or leave out --plot."
        )
    return {qubit: places[qubit] for qubit in qubits}


def draw(operations: tuple[FittedOperation, ...], places: Places) -> Figure:
    by_gate = defaultdict(list)
    for operation in operations:
        if operation.qubits:
            by_gate[Site(operation.gate, operation.qubits).kind].append(operation)
    columns = min(len(by_gate), _COLUMNS) or 1
    figure, panels = new_figure(columns, math.ceil(len(by_gate) / columns) or 1)
    for axes, gate in itertools.zip_longest(panels, sorted(by_gate)):
        if gate is None:
            axes.remove()
        else:
            axes.set_title(gate)
            figure.colorbar(_draw_gate(axes, by_gate[gate], places), ax=axes, label="error rate (%)")
    figure.suptitle("Hollow or dotted: the shots give only\nan upper bound, which is what is shown", fontsize="medium")
    return figure


def _draw_gate(axes: Axes, operations: list[FittedOperation], places: Places) -> ScalarMappable:
    values = [100 * (own.high if math.isnan(own.rate) else own.rate) for own in operations]
    top = max((value for value in values if 0 < value < _UNBOUNDED), default=100)
    scale = ScalarMappable(Normalize(0, top), "viridis")
    rows = ((value, own.qubits, math.isnan(own.rate)) for value, own in zip(values, operations))
    draw_chip(axes, rows, places, scale)
    return scale
