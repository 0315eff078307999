"""The picture of `stim-gdsbp fit`: a panel for each gate, with its rates on the qubits' coordinates."""

import itertools
import math
from collections import defaultdict

import numpy as np
import stim
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from stim_gdsbp.experiments.plots import new_figure
from stim_gdsbp.fitting.operations import FittedOperation
from stim_gdsbp.operations.steps import Site, layers_of

_COLUMNS = 3
_UNBOUNDED = 49  # percent: such a bound is of an operation that no detector sees
_END_GAP = 0.15  # of a line's length, so that lines which meet at a qubit stay apart

Places = dict[int, tuple[float, float]]


def places_of(circuit: stim.Circuit) -> Places:
    """The first two coordinates of each qubit that the circuit acts on."""
    coordinates = circuit.get_final_qubit_coordinates()
    qubits = {qubit for layer in layers_of(circuit) for step in layer for qubit in step.qubits}
    if missing := sorted(qubit for qubit in qubits if not coordinates.get(qubit)):
        raise ValueError(
            f"The picture needs each qubit's coordinates, but qubit {missing[0]} has none. "
            "Add QUBIT_COORDS to the circuit, or leave out --plot."
        )
    return {qubit: (coordinates[qubit][0], [*coordinates[qubit], 0.0][1]) for qubit in qubits}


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
    size = float(np.clip(70 / math.sqrt(len(places)), 3, 14))
    axes.plot(*zip(*places.values()), ".", color="lightgrey", zorder=0)
    # The worst are drawn last, so that nothing hides them.
    for value, operation in sorted(zip(values, operations), key=lambda pair: pair[0]):
        points, is_bound = np.array([places[qubit] for qubit in operation.qubits]), math.isnan(operation.rate)
        colour, centre = scale.cmap(value / top), points.mean(axis=0)
        if len(points) == 1:
            face = "none" if is_bound else colour
            axes.plot(*centre, "o", color=colour, markerfacecolor=face, markersize=size, markeredgewidth=size / 5)
            continue
        for end in points + 2 * _END_GAP * (centre - points):
            axes.plot(*zip(centre, end), ":" if is_bound else "-", color=colour, linewidth=size / 3)
    axes.set(aspect="equal", adjustable="datalim")
    axes.invert_yaxis()  # as in Stim's diagrams
    return scale
