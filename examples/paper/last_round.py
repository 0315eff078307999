"""How much the data errors before the final, perfect round add to the block error rate of a toric memory."""

import sinter
import stim
from _sweep import BLOCK, Sweep, points

import stim_gdsbp as gds
from stim_gdsbp.experiments.plots import new_figure, plot_rates

SIZE, P = 6, 0.02


def task(rounds, is_noisy, failures):
    circuit = gds.memory_circuit(gds.codes.rotated_toric(SIZE), rounds, P)
    before, _, after = str(circuit).rpartition(f"DEPOLARIZE1({P})")
    return sinter.Task(
        circuit=circuit if is_noisy else stim.Circuit(f"{before}I{after}"),
        json_metadata={"d": SIZE, "r": rounds, "p": P, "is_noisy": is_noisy},
        collection_options=sinter.CollectionOptions(max_errors=failures),
    )


if __name__ == "__main__":
    sweep = Sweep("last_round", __doc__)
    lengths, failures = sweep.choose(quick=([3], 5), default=([1, 3, 6, 12], 500), full=([1, 3, 6, 12, 24], 5000))
    tasks = [task(rounds, is_noisy, failures) for rounds in lengths for is_noisy in (True, False)]
    stats = sweep.collect(tasks, {"gds-ambp": gds.SinterDecoder("gds-ambp")}, max_shots=10**10)
    figure, (axes,) = new_figure()
    for is_noisy, label in (True, "with those errors"), (False, "without"):
        plot_rates(axes, *points(stats, "r", is_noisy=is_noisy), label)
    axes.set(xlabel="noisy rounds", ylabel=BLOCK, title=f"Toric code, L = {SIZE}, p = {P:.0%}, GDS-AMBP")
    axes.legend()
    sweep.save(figure)
