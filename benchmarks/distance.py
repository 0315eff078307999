"""find_distance against Stim's search and the package codedistance. Run by itself, it scans the search's constants."""

import argparse
import contextlib
import io
import multiprocessing
import pathlib
import resource
import time
import unittest.mock

import runners
import stim
from harness import SEED, Job, timed

import stim_gdsbp as gds
from stim_gdsbp.diagnosis.distance import parts, search, slabs, walkers
from stim_gdsbp.model.dem import model_of_circuit, read_errors

OURS, STIM, PEERS = "gds.find_distance", "Stim", ("QDistEvol", "decoderDist")
# The file, and the best bound in m-webster/codeDistancePYPI or the code's distance.
PLAN = {
    "Surface d=11": ("league/surface11_X_p0.001.stim", 11),
    "Colour d=5": ("league/colour5_X_p0.001.stim", 5),
    "Colour d=11": ("league/colour11_X_p0.001.stim", 11),
    "Bicycle 72": ("league/bb72_X_p0.001.stim", 6),
    "Bicycle 90": ("league/bb90_X_p0.001.stim", 8),
    "Bicycle 144": ("league/bb144_X_p0.001.stim", 10),
    "Bicycle 288": ("zoo/bb288_si1000_p009.stim", 24),
    "Bicycle 756": ("zoo/bb756_si1000_p009.stim", 56),
}
RACED = "Bicycle 72", "Bicycle 90", "Bicycle 144", "Bicycle 288"
PEER_SECONDS, _PEER_BYTES = 40, 4 << 30


def ours(data, problem, seed=SEED, enough=0):
    """Each lighter witness with the CPU seconds up to it, then the lower bound and all the seconds."""
    circuit, steps = stim.Circuit.from_file(data / PLAN[problem][0]), {}

    def watched(*arguments, narrow=search._narrow):
        for lower, best in narrow(*arguments):
            steps.setdefault(len(best), time.process_time() - start)
            yield lower, best
            if len(best) <= enough:
                return

    gds.find_distance(gds.codes.bb72(), effort=0.001)  # compiles
    with unittest.mock.patch.object(search, "_narrow", watched):
        start = time.process_time()
        found, seconds = timed(gds.find_distance, circuit, seed)
    return [
        {"upper": upper, "after": after, "lower": found.lower, "seconds": seconds} for upper, after in steps.items()
    ]


def _try_harder(name, path, pipe):
    """Sends the bound and the seconds of ever longer runs. codedistance gets the one basis that we would search."""
    resource.setrlimit(resource.RLIMIT_DATA, (_PEER_BYTES, _PEER_BYTES))
    circuit = stim.Circuit.from_file(path)
    if name == STIM:
        pipe.send(None)
        for size in range(2, 20):
            with contextlib.suppress(ValueError, MemoryError):  # it found none
                found, seconds = timed(
                    circuit.search_for_undetectable_logical_errors,
                    dont_explore_detection_event_sets_with_size_above=size,
                    dont_explore_edges_with_degree_above=size,
                    dont_explore_edges_increasing_symptom_degree=False,
                )
                pipe.send((len(found), seconds))
        return
    from codedistance.distance import codeDistance

    part = next(parts.parts_of(read_errors(model_of_circuit(circuit)).symptoms, list(range(circuit.num_observables))))
    checks, logicals = part.symptoms.detectors.T.toarray(), part.symptoms.observables.T.toarray()

    def run(columns, count):
        options = {"iterCount": count} | ({"genCount": max(count // 20, 1)} if name == "QDistEvol" else {})
        with contextlib.redirect_stdout(io.StringIO()):
            return timed(codeDistance, checks[:, columns], logicals[:, columns], 1, name, options, SEED)

    with contextlib.suppress(Exception):
        run(slice(600), 10)  # compiles
    pipe.send(None)
    for power in range(20):
        found, seconds = run(slice(None), (10 if name == "QDistEvol" else 1) << power)
        pipe.send((int(found["d"]), seconds))


def peer(data, problem, name):
    context, steps = multiprocessing.get_context("spawn"), {}
    mine, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_try_harder, args=(name, data / PLAN[problem][0], theirs))
    process.start()
    theirs.close()
    mine.recv()
    deadline = time.monotonic() + PEER_SECONDS
    with contextlib.suppress(EOFError):
        while mine.poll(max(deadline - time.monotonic(), 0)):
            steps.setdefault(*mine.recv())
    process.kill()
    return [{"upper": min(steps), "after": steps[min(steps)]}] if steps else []


def jobs(data, _scale):
    for problem, (file, _) in PLAN.items():
        if data and (data / file).exists():
            yield Job(ours, (problem,))
            yield from (Job(peer, (problem, name), False) for name in (STIM, *PEERS) if problem in RACED)


def rows(finished):
    return [{"problem": own[0], "decoder": [OURS, *own[1:]][-1]} | row for own, found in finished for row in found]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, required=True)
    parser.add_argument("--problem", default="Bicycle 288", choices=PLAN)
    parser.add_argument("--enough", type=int, default=18, help="stop at a witness this light")
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--set", nargs="+", default=[""], help="a run for each, such as LIFE=100 SHARE=0.4,0.6 TURNS=2")
    flags = parser.parse_args()
    for change in flags.set:
        module = next(own for own in (walkers, slabs, search) if not change or hasattr(own, change.partition("=")[0]))
        with runners.constant_changed(module, change):
            lasts = (ours(flags.data, flags.problem, seed, flags.enough)[-1] for seed in range(1, flags.seeds + 1))
            print(change, *(f"{last['upper']} after {last['after']:.1f} s" for last in lasts), sep=" | ", flush=True)
