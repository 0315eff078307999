"""Each adapter runs in its real toolkit, beside one of that toolkit's own decoders."""

import json
import re
import types

import numpy as np
import pytest
import stim
from helpers import run, surface
from workloads import detectors_by_error

from stim_gdsbp.adapters import deq

PROGRAM = """
CODE Five [[5,1,5]] {
    LOGICAL X0*X1*X2*X3*X4 Z0
    STABILIZER Z0*Z1 Z1*Z2 Z2*Z3 Z3*Z4
}
GADGET Prepare {
    R 0 1 2 3 4
    OUTPUT Five 0 1 2 3 4
}
GADGET Round {
    INPUT Five 0 1 2 3 4
    X_ERROR(0.06) 0 1 2 3 4
    MPP(0.06) Z0*Z1 Z1*Z2 Z2*Z3 Z3*Z4
    OUTPUT Five 0 1 2 3 4
}
GADGET Read {
    INPUT Five 0 1 2 3 4
    M(0.06) 0 1 2 3 4
    READOUT rec[-5]
}
PROGRAM Memory {
    Prepare 0
    Round 0
    Round 0
    Round 0
    Read 0
    ASSERT_EQ rec[-1] 0
}
"""


def test_deq_decodes_with_ours_as_well_as_with_its_own(tmp_path):
    pytest.importorskip("deq_runtime")
    (tmp_path / "memory.deq").write_text(PROGRAM)
    (tmp_path / "ours.py").write_text("from stim_gdsbp.adapters.deq import Decoder\n")

    def errors(*flags):
        limits = "--shots", "2000", "--batch-size", "2000", "--errors", "2000", "--seed", "1"
        done = run("deq", "simulate", "ler", "memory.deq", "--program", "Memory", *limits, *flags, cwd=tmp_path)
        return int(re.findall(r"Logical errors: +(\d+)", done.stdout)[-1])

    ours = errors("--decoder=python", "--decoder-config", json.dumps({"file": str(tmp_path / "ours.py")}))
    theirs = errors("--decoder", "tesseract")
    assert 10 < ours <= 1.25 * theirs < errors("--decoder", "naive") / 3


def test_ours_passes_deqs_own_suite():
    pytest.importorskip("deq_runtime")
    code = f"import deq_runtime; deq_runtime.cli_run('test', 'python-decoder', '--file', {deq.__file__!r})"
    assert "FAIL" not in run("python", "-c", code).stdout


def test_deqs_class_takes_settings_and_an_empty_problem():
    nothing = types.SimpleNamespace(vertex_num=0, hyperedges=[])
    assert deq.Decoder(nothing, {"preset": "best"}).decode([]) == []
    with pytest.raises(ValueError, match="preset, seed, effort"):
        deq.Decoder(nothing, {"det_beam": 5})


def test_deltakit_decodes_with_ours_better_than_with_matching():
    theirs = pytest.importorskip("deltakit_decode")
    import deltakit_stim
    from deltakit_core import decoding_graphs as graphs

    from stim_gdsbp.adapters.deltakit import Decoder

    circuit = deltakit_stim.Circuit(str(surface(5, 0.007)))
    graph = graphs.dem_to_decoding_graph_and_logicals(circuit.detector_error_model(decompose_errors=True))
    hypergraph = graphs.dem_to_hypergraph_and_logicals(circuit.detector_error_model())
    decoders = theirs.PyMatchingDecoder(*graph), Decoder(*graph), Decoder(*hypergraph)
    matching, on_graph, on_hypergraph = (
        theirs.analysis.StimDecoderManager(circuit, decoder, seed=0).run_batch_shots(5000)[1] for decoder in decoders
    )
    assert 50 < on_hypergraph < 0.85 * matching
    assert on_graph < 1.1 * matching
    shots = circuit.compile_detector_sampler(seed=0).sample(20)
    for decoder in decoders[1:]:
        for shot, flips in zip(shots, decoder.decode_batch_to_logical_flip(shots)):
            syndrome = graphs.OrderedSyndrome.from_bitstring(shot)
            assert set(decoder.decoding_graph.error_to_syndrome(decoder.decode_to_full_correction(syndrome))) == set(
                syndrome
            )
            assert decoder.decode_to_logical_flip(syndrome) == tuple(flips)


def test_cudaq_decodes_with_ours_better_than_with_its_table():
    qec = pytest.importorskip("cudaq_qec")
    import stim_gdsbp.adapters.cudaq  # noqa: F401

    dem = stim.DetectorErrorModel(str(surface(3, 0.005).detector_error_model(flatten_loops=True)))
    checks, flips = np.vsplit(detectors_by_error(dem, True).toarray().T.astype(np.uint8), [dem.num_detectors])
    checks, rates = np.ascontiguousarray(checks), [line.args_copy()[0] for line in dem if line.type == "error"]
    shots, actual, _ = dem.compile_sampler(seed=0).sample(3000)

    def errors(decoder):
        found = np.array([decoder.decode(shot.astype(float).tolist()).result for shot in shots])
        return ((found > 0.5) @ flips.T % 2 != actual).sum()

    ours = errors(qec.get_decoder("gds-ensemble", checks, error_rate_vec=rates))
    assert 20 < ours < errors(qec.get_decoder("single_error_lut", checks)) / 2
    with pytest.raises(ValueError, match="error_rate_vec"):
        qec.get_decoder("gds-ensemble", checks)
