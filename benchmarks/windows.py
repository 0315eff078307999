"""Windows and streams: their time beside correlated matching, their errors, the latency of a commit, and memory."""

import re
import time
import tracemalloc
import warnings

import numpy as np
import pymatching
import stim
import workloads
from harness import SEED, Table, sample

import stim_gdsbp as gds

ROUNDS = 10_000
TURNS = 9
PERCENTILES = {"median": 50, "99%": 99, "99.9%": 99.9}
PACKED = {"bit_packed_shots": True, "bit_packed_predictions": True}


def cpu_seconds(function, *arguments):
    start = time.thread_time()
    function(*arguments)
    return time.thread_time() - start


def lengthened(folder, name, repetitions):
    """A published circuit whose REPEAT block runs so often, or None if no folder was given."""
    return folder and stim.Circuit(re.sub(r"REPEAT \d+", f"REPEAT {repetitions}", (folder / name).read_text()))


def long_shots(circuit, decoder, count):
    """The shots, and the detectors at which their rounds start, but for the first."""
    stream, sizes = decoder.stream(), []
    shots = circuit.compile_detector_sampler(seed=SEED).sample(count)
    while not stream.finished:
        sizes.append(len(stream.next_detectors))
        stream.push(np.zeros(sizes[-1], bool))
    return shots, np.cumsum(sizes)[:-1]


def speed(distance, p, count):
    """The uses take turns, and each ratio is the median of those within a turn."""
    short, circuit = workloads.surface(distance, p, 2 * distance), workloads.surface(distance, p, ROUNDS)
    dem = short.detector_error_model(decompose_errors=True)
    matching = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
    histories = sample(short, count * ROUNDS // (2 * distance))[0]
    decoder = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble", window=gds.Window(2 * distance, distance))
    shots, starts = long_shots(circuit, decoder, count)
    packed = np.packbits(shots, axis=1, bitorder="little")

    def pushing(method, rounds):
        groups = [np.split(shot, starts[rounds - 1 :: rounds]) for shot in shots]

        def run():
            for group in groups:
                push = getattr(decoder.stream(), method)
                for events in group:
                    push(events)

        return run

    uses = {
        "pymatching-correlated": lambda: matching.decode_batch(histories, enable_correlations=True, **PACKED),
        "batch": lambda: decoder.decode_batch(packed, **PACKED),
        "push_rounds(1000)": pushing("push_rounds", 1000),
        "push_rounds(100)": pushing("push_rounds", 100),
        "push": pushing("push", 1),
    }
    seconds = np.array([[cpu_seconds(use) for use in uses.values()] for _ in range(TURNS)])
    for name, own in zip(uses, seconds.T):
        low, ratio, high = np.percentile(own / seconds[:, 0], [25, 50, 75])
        microseconds = np.median(own) / (count * ROUNDS) * 1e6
        yield {"name": name, "microseconds": microseconds, "ratio": ratio, "ratio_25%": low, "ratio_75%": high}


def accuracy(circuit, count, others):
    """On the same shots, so that those which only one of two decoders gets wrong tell them apart."""
    shots, actual = sample(circuit, count)
    whole = None
    for window in None, gds.Window(), *others:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            decoder = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble", window=window)
        is_wrong = (decoder.decode_batch(shots, **PACKED) != actual).any(axis=1)
        whole = is_wrong if whole is None else whole
        name = "whole" if window is None else f"Window({decoder.window.size}, {decoder.window.stride})"
        yield {
            "name": name + ", chosen" * (window == gds.Window()) + ", with a warning" * bool(caught),
            "shots": count,
            "errors": int(is_wrong.sum()),
            "lost": int((is_wrong & ~whole).sum()),
            "gained": int((whole & ~is_wrong).sum()),
        }


def matching_window(distance, p):
    """Correlated matching for a window in the middle of a memory. Edges that leave its end go to the boundary."""
    width, lines = distance**2 - 1, []
    low = width // 2 + width
    high = low + 2 * distance * width
    dem = workloads.surface(distance, p, 2 * distance + 5).detector_error_model(
        decompose_errors=True, flatten_loops=True
    )
    for error in (line for line in dem if line.type == "error"):
        edges = ([target.val for target in edge if target.is_relative_detector_id()] for edge in error.target_groups())
        inside = [" ".join(f"D{k - low}" for k in edge if k < high) for edge in edges if low <= min(edge) < high]
        if inside:
            lines.append(f"error({error.args_copy()[0]}) {' ^ '.join(inside)}")
    return pymatching.Matching.from_detector_error_model(
        stim.DetectorErrorModel("\n".join(lines)), enable_correlations=True
    )


def matching_commits(matching, shot, distance):
    """The seconds of each commit. It leaves out the observables, which is to its advantage."""
    width = distance**2 - 1
    left, step = shot[width // 2 :].astype(np.uint8), distance * width

    def commit(window):
        edges = matching.decode_to_edges_array(window, enable_correlations=True)
        first, second = edges.min(axis=1), edges.max(axis=1)
        np.bitwise_xor.at(window, second[(first >= 0) & (first < step)], 1)

    return [cpu_seconds(commit, left[start : start + 2 * step]) for start in range(0, len(left) - 2 * step, step)]


def our_commits(decoder, shot, starts):
    """The seconds of each push that commits."""
    stream, seconds = decoder.stream(), []
    for events in np.split(shot, starts):
        start = time.thread_time()
        if stream.push(events):
            seconds.append(time.thread_time() - start)
    return seconds


def latency(circuit, window, algorithms, commits, peer=None):
    """The decoders take turns, a shot each."""
    decoders = {name: gds.Decoder.from_stim_circuit(circuit, own, window=window) for name, own in algorithms.items()}
    first = next(iter(decoders.values()))
    shots, starts = long_shots(circuit, first, -(-commits * first.window.stride // ROUNDS))
    seconds = {name: [] for name in [*decoders, *["pymatching-correlated"] * bool(peer)]}
    for shot in shots:
        for name, decoder in decoders.items():
            seconds[name] += our_commits(decoder, shot, starts)
        if peer:
            seconds["pymatching-correlated"] += matching_commits(peer, shot, window.stride)
    for name, own in seconds.items():
        times = dict(zip(PERCENTILES, np.percentile(own, list(PERCENTILES.values())) * 1e6))
        yield {"name": name, "commits": len(own), "microseconds": np.mean(own) * 1e6, **times}


def price_of_a_short_tail(circuit, count, window, algorithms):
    shots, actual = sample(circuit, count)
    for name, algorithm in algorithms.items():
        predictions = gds.Decoder.from_stim_circuit(circuit, algorithm, window=window).decode_batch(shots, **PACKED)
        yield {"name": name, "shots": count, "errors": int((predictions != actual).any(axis=1).sum())}


def memory(rounds):
    """Copies of one stretch of rounds, which starts and ends in silence, are pushed end to end."""
    circuit = workloads.surface(5, 0.001, ROUNDS + 1)
    shots = circuit.compile_detector_sampler(seed=SEED).sample(64)
    events = next(shot[12:-12] for shot in shots if not shot[:60].any() and not shot[-60:].any())
    stream = gds.Decoder.from_stim_circuit(circuit, "gds-ensemble", window=gds.Window()).stream(open_ended=True)
    stream.push(np.zeros(12, bool))
    tracemalloc.start()
    for done in range(ROUNDS, rounds + 1, ROUNDS):
        stream.push_rounds(events)
        if done in (rounds // 100, rounds // 10, rounds):
            yield {"name": f"after {done} rounds", "bytes_since_the_start": tracemalloc.get_traced_memory()[0]}
    tracemalloc.stop()
    yield {"name": "finish", "microseconds": cpu_seconds(stream.finish, np.zeros(12, bool)) * 1e6}


def parts(table):
    public, league, shots = table.flags.public_circuits, table.flags.league, table.shots
    for distance, p in *((d, 0.001) for d in (5, 7, 9, 11, 17)), (3, 0.003), (5, 0.003):
        yield f"speed/d={distance} p={p:.1%}", speed(distance, p, shots(4))

    usual = [gds.Window(12, 6)]
    memories = {
        "surface d=5 p=0.3%": (workloads.surface(5, 0.003, 40), 150_000, []),
        "honeycomb 6x9 p=0.1%": (lengthened(public, "honeycomb_6x9_si1000_p001.stim", 16), 30_000, usual),
        "colour d=5 p=0.2%": (lengthened(league, "colour5_X_p0.002.stim", 30), 25_000, []),
        "[[72,12,6]] p=2%": (gds.memory_circuit(gds.codes.bb72(), 40, 0.02), 25_000, []),
        "bb72 p=0.2%": (lengthened(league, "bb72_X_p0.002.stim", 27), 6000, []),
    }
    for name, (circuit, count, others) in memories.items():
        if circuit:
            yield f"accuracy/{name}", accuracy(circuit, shots(count), others)

    default = {"gds-ensemble": "gds-ensemble"}
    faster = {"gds-ensemble-fast": "gds-ensemble-fast", "fast, effort 0.1": gds.Ensemble(preset="fast", effort=0.1)}

    def surface_latency(distance, p, algorithms):
        circuit, window = workloads.surface(distance, p, ROUNDS), gds.Window(2 * distance, distance)
        yield from latency(circuit, window, algorithms, shots(10_000), matching_window(distance, p))

    for distance in 7, 11:
        yield f"latency/d={distance} p=0.1%", surface_latency(distance, 0.001, default)
        yield f"latency/d={distance} p=0.3%", surface_latency(distance, 0.003, default | faster)
    if circuit := lengthened(league, "bb72_X_p0.001.stim", ROUNDS):
        yield "latency/bb72 p=0.1%", latency(circuit, gds.Window(12, 6), default | faster, shots(5000))
    circuit = workloads.surface(7, 0.003, 70)
    yield "tail/d=7 p=0.3%", price_of_a_short_tail(circuit, shots(20_000), gds.Window(14, 7), default | faster)
    yield "memory", memory(ROUNDS * shots(1000))


if __name__ == "__main__":
    table = Table("windows", __doc__)
    for part, rows in parts(table):
        if table.needs(part):
            table.add(part, rows)
