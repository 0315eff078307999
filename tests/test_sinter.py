import pathlib
import pickle

import numpy as np
import pytest
import sinter
from helpers import ROOT, model, run, sample, toric

import stim_gdsbp as gds

CIRCUIT = ROOT / "circuits" / "code=toric,d=4,r=3,p=0.02.stim"
COLLECT = "sinter", "collect", "--circuits", CIRCUIT, "--max_shots", 400, "--processes", 2, "--quiet"


def test_the_bare_command_runs_in_workers(tmp_path):
    run(*COLLECT, "--decoders", "gds-ambp", "gds-ensemble", "pymatching", "--save_resume_filepath", tmp_path / "s.csv")
    stats = sinter.read_stats_from_csv_files(tmp_path / "s.csv")
    assert sorted((row.decoder, row.shots) for row in stats) == [
        ("gds-ambp", 400),
        ("gds-ensemble", 400),
        ("pymatching", 400),
    ]
    assert all(row.errors < 80 for row in stats)


def test_with_the_hook_off_the_flag_works():
    assert "Not a recognized" in run(*COLLECT, "--decoders", "gds-bp", check=False, STIM_GDSBP_NO_HOOK="1").stderr
    flag = "--custom_decoders_module_function", "stim_gdsbp:sinter_decoders"
    assert ",gds-bp," in run(*COLLECT, "--decoders", "gds-bp", *flag, STIM_GDSBP_NO_HOOK="1").stdout


def test_sinter_predict(tmp_path):
    dem, (shots, _) = model(toric(4, 0.03)), sample(toric(4, 0.03), 50)
    dem.to_file(tmp_path / "m.dem")
    np.packbits(shots, axis=1, bitorder="little").tofile(tmp_path / "s.b8")
    flags = "--dem m.dem --dets s.b8 --dets_format b8 --obs_out o.01 --obs_out_format 01 --decoder gds-ambp"
    run("sinter", "predict", *flags.split(), cwd=tmp_path)
    expected = gds.Decoder.from_detector_error_model(dem).decode_batch(shots)
    assert (tmp_path / "o.01").read_text().split() == ["".join(map(str, row)) for row in expected]


@pytest.mark.parametrize(
    "code",
    [
        "import sys; assert not {'sinter', 'numpy', 'stim_gdsbp'} & set(sys.modules)",
        "import sys, sinter; assert 'gds-ambp' in sinter.BUILT_IN_DECODERS and 'numba' not in sys.modules",
        "import importlib.util as u; u.find_spec('sinter'); import sinter; sinter.BUILT_IN_SAMPLERS['gds-bp']",
        "import stim_gdsbp as g; g.SinterDecoder; import sinter; sinter.BUILT_IN_SAMPLERS['gds-bp']",
        "import sys, stim_gdsbp as g; g.memory_circuit; g.GDSMatrix; g.Ensemble(); assert 'numba' not in sys.modules",
    ],
)
def test_the_hook_is_light_and_works_in_any_order_of_imports(code):
    assert run("python", "-c", code).stderr == ""


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("", "None"),
        ("BUILT_IN_DECODERS = {'gds-bp': 'taken'}\nclass Decoder: pass\nCompiledDecoder = Sampler = Decoder", "taken"),
    ],
)
def test_the_hook_survives_another_sinter_and_replaces_nothing(tmp_path, body, expected):
    (tmp_path / "sinter.py").write_text(body)
    code = (
        "import sinter; names = getattr(sinter, 'BUILT_IN_DECODERS', {}); "
        "print(names.get('gds-bp'), 'gds-ambp' in names)"
    )
    done = run("python", "-c", code, cwd=tmp_path)
    assert (done.stdout.split(), done.stderr) == ([expected, str(bool(body))], "")


def test_sinters_own_decoder_tests(tmp_path):
    tests = pathlib.Path(sinter.__file__).parent / "_decoding" / "_decoding_test.py"
    out = run("python", "-m", "pytest", "-v", "-p", "no:cacheprovider", tests, "-k", "gds", cwd=tmp_path).stdout
    assert all(f"test_full_scale[{name}] PASSED" in out for name in gds.sinter_decoders())


@pytest.mark.parametrize("options", [{}, {"discard_unconverged": True}, {"min_confidence": 0.3}])
def test_shots_are_discarded_only_on_request(options):
    circuit = toric(4, 0.05)
    shots, _ = sample(circuit, 300)
    result = gds.Decoder.from_stim_circuit(circuit, "gds-bp").decode_detailed(shots)
    compiled = pickle.loads(pickle.dumps(gds.SinterDecoder("gds-bp", **options))).compile_decoder_for_dem(
        dem=model(circuit)
    )
    packed = compiled.decode_shots_bit_packed(
        bit_packed_detection_event_data=np.packbits(shots, axis=1, bitorder="little")
    )
    expected = {"discard_unconverged": ~result.converged, "min_confidence": result.confidence < 0.3}
    assert np.array_equal(packed[:, :1], np.packbits(result.predictions, axis=1, bitorder="little"))
    assert packed[:, 1:].T.tolist() == [expected[name].tolist() for name in options]


def test_counts_and_discards_reach_sinter():
    decoder = gds.SinterDecoder("gds-bp", discard_unconverged=True)
    plain, counted = sorted(
        sinter.collect(
            tasks=[sinter.Task(circuit=toric(4, 0.04))],
            decoders=["a", "b"],
            custom_decoders={"a": decoder, "b": decoder.with_counts()},
            num_workers=1,
            max_shots=10000,
        ),
        key=lambda row: row.decoder,
    )
    assert counted.custom_counts["converged"] == 10000 - counted.discards
    assert counted.custom_counts["iterations"] > 150 * counted.discards
    assert (plain.discards, plain.errors) == pytest.approx((counted.discards, counted.errors), rel=0.3)
