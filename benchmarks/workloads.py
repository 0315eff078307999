"""The circuits that the benchmarks share."""

import stim

import stim_gdsbp as gds


def toric(size: int, p: float) -> stim.Circuit:
    return gds.memory_circuit(gds.codes.rotated_toric(size), size - 1, p)


def bicycle(code: gds.Code, rounds: int, p: float) -> stim.Circuit:
    return gds.memory_circuit(code, rounds, p)


def surface(distance: int, p: float, rounds: int | None = None) -> stim.Circuit:
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=distance,
        rounds=rounds or distance,
        after_clifford_depolarization=p,
        before_round_data_depolarization=p,
        before_measure_flip_probability=p,
        after_reset_flip_probability=p,
    )
