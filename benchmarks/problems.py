"""The problems that are measured, by the names that the tables give them, and their seeded shots."""

import functools
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import stim
import workloads
from fault_sets import Faults
from harness import SEED, sinters_model

import stim_gdsbp as gds

_BLOCK, _FAULT_BLOCK, _BATCH = 8192, 128, 1024


class Problem(NamedTuple):
    """`make` returns a circuit or a model. If there is a `file` in the data folder, it is given that circuit."""

    make: Callable
    file: str = ""
    faults: int = 0  # if any, each shot holds so many along a short logical operator
    is_noisy: bool = True


def _generated(function, *arguments):
    return Problem(functools.partial(function, *arguments))


def _published(file, factor=1):
    return Problem(lambda circuit: circuit if factor == 1 else workloads.scaled(circuit, factor), f"{file}.stim")


def _long(file, repetitions):
    return Problem(lambda circuit: workloads.lengthened(circuit, repetitions), f"{file}.stim")


def surface(distance, p):
    return f"Surface d={distance}, {100 * p:g}%"


_HONEYCOMB = "public_circuits/honeycomb_6x9_si1000_p001"
_CODES = {"[[144,12,12]]": gds.codes.bb144, "[[400,16,6]]": workloads.hypergraph_product}
PROBLEMS = {
    **{
        surface(d, p): _generated(workloads.surface, d, p)
        for d in (5, 7, 11, 17, 25)
        for p in (0.0001, 0.0005, 0.001, 0.003, 0.005)
    },
    **{f"Surface d={d}, SI1000": _published(f"league/surface{d}_X_p0.002") for d in (5, 7, 9, 11)},
    **{f"Surface d={d}, SI1000, Z": _published(f"league/surface{d}_Z_p0.002") for d in (9, 11)},
    **{f"Colour d={d}, SI1000": _published(f"league/colour{d}_X_p0.002") for d in (5, 7, 9, 11)},
    "Bicycle 72, SI1000": _published("league/bb72_X_p0.002"),
    "Bicycle 72, SI1000 0.3%": _published("league/bb72_X_p0.002", 1.5),
    "Bicycle 72, SI1000 0.04%": _published("league/bb72_X_p0.001", 0.4),
    "Bicycle 144, SI1000 0.3%, Z": _published("zoo/bb144_si1000_p003"),
    "Bicycle 144, SI1000 0.4%, Z": _published("zoo/bb144_si1000_p003", 4 / 3),
    "Bicycle 144, uniform 0.4%, Z": _published("public_circuits/bb144_uniform_p005_z", 0.8),
    "Bicycle 144, uniform 0.5%, Z": _published("public_circuits/bb144_uniform_p005_z"),
    "Bicycle 72, phenomenological 3%": Problem(lambda: gds.memory_circuit(gds.codes.bb72(), 5, 0.03)),
    "Toric L=8, phenomenological 3%": _generated(workloads.toric, 8, 0.03),
    "Transversal CX d=3": _published("public_circuits/transcx_d3_si1000_p001_epr"),
    **{f"Transversal CX d={d}": _published(f"zoo/transcx_d{d}_p001") for d in (7, 11)},
    "Lattice surgery d=3": _published("public_circuits/lattice_surgery_cnot_p001"),
    "Honeycomb 6x9": _published(_HONEYCOMB),
    **{
        f"{name}, bit flips {p:.0%}": Problem(lambda code=code, p=p: workloads.bit_flips(code(), p))
        for name, code in _CODES.items()
        for p in (0.01, 0.05)
    },
    "Ten transversal blocks": _generated(workloads.transversal_blocks, 10, 5, 4, 0.02),
    "Surface d=5, 0.3%, 40 rounds": _generated(workloads.surface, 5, 0.003, 40),
    "Colour d=5, SI1000, long": _long("league/colour5_X_p0.002", 30),
    "Honeycomb 6x9, long": _long(_HONEYCOMB, 16),
    "Bicycle 72, phenomenological 2%, 40 rounds": Problem(lambda: gds.memory_circuit(gds.codes.bb72(), 40, 0.02)),
    **{
        f"{code} d={d}, {setting}": problem._replace(faults=d // 2, is_noisy=setting != "alone")
        for d in (5, 7, 9, 11, 17)
        for code, problem in [
            ("Surface", _generated(workloads.surface, d, 0.001)),
            ("Colour", _published(f"league/colour{d}_X_p0.001")),
        ]
        for setting in ("alone", "amid noise")
    },
}


def is_available(name, data):
    file = PROBLEMS[name].file
    return not file or bool(data and (data / file).exists())


@functools.lru_cache(maxsize=2)
def source(name, data):
    make, file, *_ = PROBLEMS[name]
    return make(stim.Circuit.from_file(data / file)) if file else make()


@functools.lru_cache(maxsize=2)
def model(name, data):
    own = source(name, data)
    return sinters_model(own) if isinstance(own, stim.Circuit) else own


@functools.lru_cache(maxsize=1)
def _faults(name, data):
    return Faults(source(name, data))


@functools.lru_cache(maxsize=16)
def _block(name, data, index):
    problem, own = PROBLEMS[name], source(name, data)
    random = np.random.default_rng([SEED, zlib.crc32(name.encode()), index])
    seed = int(random.integers(2**63))
    if problem.faults:
        faults, is_forked = _faults(name, data), name.startswith("Colour") and index % 2 == 1
        sets = faults.along_operators(random, _FAULT_BLOCK, problem.faults, forked=is_forked)
        return faults.shots(sets, seed if problem.is_noisy else None)
    if isinstance(own, stim.Circuit):
        return own.compile_detector_sampler(seed=seed).sample(_BLOCK, separate_observables=True, bit_packed=True)
    return own.compile_sampler(seed=seed).sample(_BLOCK, bit_packed=True)[:2]


def shots(name, data, start, stop):
    """Packed detection events and observable flips, from one endless sequence that is the same for every decoder."""
    size = _FAULT_BLOCK if PROBLEMS[name].faults else _BLOCK
    blocks = [_block(name, data, index) for index in range(start // size, (stop - 1) // size + 1)]
    return [np.vstack(arrays)[start % size :][: stop - start] for arrays in zip(*blocks)]


def batches(name, data, start, stop):
    for first in range(start, stop, _BATCH):
        yield first, *shots(name, data, first, min(first + _BATCH, stop))
