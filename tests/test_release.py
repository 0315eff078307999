"""Programs written for each release keep working, and what it wrote still loads. See `released/record.py`."""

import dataclasses
import importlib.metadata
import json
import lzma
import pathlib
import pickle
import pickletools
import sys

import numpy as np
import pytest
import stim
from helpers import ROOT, run
from released import record
from test_fitting_steps import strengths_by_symptom

import stim_gdsbp as gds

FOLDER = ROOT / "tests" / "released"
PICKLES = {
    path.parent.name: pickle.loads(lzma.decompress(path.read_bytes())) for path in sorted(FOLDER.glob("*/pickles.xz"))
}
LIMITS = [
    f"*{name}=None" for name in ("max_shots", "max_errors", "max_batch_size", "max_batch_seconds", "start_batch_size")
]
sys.modules.setdefault("stim._stim_sse2", stim)  # Stim's pickles name its build for the CPU


@pytest.fixture(scope="module")
def now():
    return record.surface()


@pytest.fixture(scope="module")
def decoders():
    return record.decoders()


@pytest.fixture(params=PICKLES)
def release(request):
    return request.param


@pytest.fixture
def then(release):
    return json.loads((FOLDER / release / "surface.json").read_text())


@pytest.fixture
def load(release):
    return lambda name: pickle.loads(PICKLES[release][name])


def releases_with(name):
    return pytest.mark.parametrize("release", [release for release in PICKLES if name in PICKLES[release]])


def test_every_call_is_still_valid_and_has_the_same_defaults(then, now):
    for name, old in then["calls"].items():
        new = now["calls"][name]
        if old is None:
            assert new is None, name
            continue
        if "**limits" in old and "**limits" not in new:
            old = [parameter for parameter in old if parameter != "**limits"] + LIMITS
        positional = [parameter for parameter in old if parameter[0] != "*"]
        # A parameter that was required may gain a default.
        new = [bare if (bare := parameter.partition("=")[0]) in old else parameter for parameter in new]
        assert new[: len(positional)] == positional, name
        assert set(old) <= set(new), name
        assert all("=" in parameter for parameter in set(new) - set(old)), name


def test_classes_stay_in_their_modules_and_decoders_keep_their_names(then, now):
    for part in "modules", "decoders":
        assert then[part].items() <= now[part].items()


def test_every_command_line_is_still_valid(then, now):
    for flag, (*old, choices) in then["flags"].items():
        *new, new_choices = now["flags"][flag]
        assert new == old, flag
        assert set(choices) <= set(new_choices), flag
    commands = {flag.split()[0] for flag in then["flags"]}
    required = {flag for flag, (_, _, is_required, _) in now["flags"].items() if is_required}
    assert not [flag for flag in required - set(then["flags"]) if flag.split()[0] in commands]


def assert_same(first, second):
    for field in dataclasses.fields(first):
        assert np.array_equal(getattr(first, field.name), getattr(second, field.name)), field.name


@pytest.mark.parametrize(
    ("release", "name"),
    [
        (release, name.removeprefix("decoder "))
        for release in PICKLES
        for name in PICKLES[release]
        if name.startswith("decoder ")
    ],
)
def test_an_old_decoder_answers_as_a_new_one_and_pickles_again(name, decoders, load):
    new, old = decoders[name], load(f"decoder {name}")
    shots = record.shots_for(new)
    for loaded in old, pickle.loads(pickle.dumps(old)), pickle.loads(pickle.dumps(new)):
        assert loaded.algorithm == new.algorithm
        if name == "calibrated":  # its curve is the old one, of shots that were rated as they were then
            assert np.array_equal(loaded.decode_batch(shots), new.decode_batch(shots))
            rated, plain = (own.decode_detailed(shots) for own in (loaded, decoders["plain, gds-ensemble"]))
            assert np.array_equal(rated.error_probability, loaded._calibration.plain(plain.error_probability))
        else:
            assert_same(loaded.decode_detailed(shots), new.decode_detailed(shots))
        if "own" not in name:
            assert np.array_equal(loaded.decode_to_errors(shots[1]), new.decode_to_errors(shots[1]))
        if "windows" in name:
            stream = loaded.stream()
            while not stream.finished:
                stream.push(shots[1][stream.next_detectors])
            assert np.array_equal(stream.prediction, new.decode(shots[1]))


def test_an_old_decoder_loads_before_anything_is_imported(tmp_path, release):
    (tmp_path / "old").write_bytes(PICKLES[release]["decoder plain, gds-ensemble"])
    code = "import pickle, stim, sys; sys.modules.setdefault('stim._stim_sse2', stim)\n"
    code += "print(pickle.load(open('old', 'rb')).num_detectors)"
    assert int(run("python", "-c", code, cwd=tmp_path).stdout) == record.CIRCUITS["plain"].num_detectors


def test_a_decoder_pickles_only_its_model_and_settings(decoders):
    for decoder in decoders.values():
        decoder.decode_detailed(record.shots_for(decoder))
        words = {word for _, word, _ in pickletools.genops(pickle.dumps(decoder)) if isinstance(word, str)}
        ours = {word.removeprefix("stim_gdsbp.") for word in words if word.startswith("stim_gdsbp.")}
        assert ours - {"decoding.calibration"} <= {
            "decoding.decoder",
            "decoding.algorithms",
            "model.matrix",
            "model.origin",
            "model.symptoms",
        }


def test_old_matrices(load):
    for name, new in record.matrices().items():
        old = load("matrices")[name]
        assert old.to_detector_error_model().approx_equals(new.to_detector_error_model(), atol=1e-12)
        assert old.heralds.tolist() == new.heralds.tolist()
        assert bool(len(old.heralds)) == (name == "heralded")


def test_old_settings(load):
    for old, new in zip(load("settings"), record.settings(), strict=True):
        assert (old, hash(old), repr(old), dataclasses.replace(old)) == (new, hash(new), repr(new), new)


def test_old_results(decoders, load):
    result, decoder = load("result"), decoders["plain, gds-ambp"]
    assert np.array_equal(result.predictions, decoder.decode_batch(record.shots_for(decoder)))
    assert load("commit").rounds == range(1)
    for old in result, load("commit"):
        assert_same(old, dataclasses.replace(old))  # reads every field, those added since too
    assert load("lifetime").mean == 12
    assert load("threshold").threshold == pytest.approx(0.03, abs=1e-4)


def test_old_codes_and_problems(load):
    assert gds.memory_circuit(load("code"), 2, 0.03125) == record.CIRCUITS["plain"]
    assert load("problem").syndrome([[1] + [0] * 7]).tolist() == [[1, 0, 0, 0, 1, 0, 0, 0]]
    old, new = (gds.single_shot_circuit(design, 0.01) for design in (load("design"), gds.codes.gb126_design(2)))
    assert old == new


def test_old_objects_for_sinter(load):
    shots = record.CIRCUITS["plain"].compile_detector_sampler(seed=0).sample(20, bit_packed=True)
    expected = gds.Decoder.from_stim_circuit(record.CIRCUITS["plain"], "gds-bp").decode_batch(
        shots, bit_packed_shots=True, bit_packed_predictions=True
    )
    assert np.array_equal(load("compiled").decode_shots_bit_packed(bit_packed_detection_event_data=shots), expected)
    assert "converged" in load("counting").compiled_sampler_for_task(record.task()).sample(20).custom_counts


def test_an_old_results_file_resumes(tmp_path, release):
    path, before = tmp_path / "stats.csv", (FOLDER / release / "stats.csv").read_text()
    path.write_text(before)
    (stats,) = gds.collect(tasks=[record.task()], max_shots=60, num_workers=1, save_resume_filepath=path)
    assert stats.shots == 60
    assert path.read_text().startswith(before)


@releases_with("check matrix decoder")
def test_an_old_check_matrix_decoder(load):
    old, new, syndromes = load("check matrix decoder"), record.check_matrix_decoder(), np.eye(4, dtype=np.uint8)
    assert np.array_equal(old.error_channel, new.error_channel)
    assert np.array_equal(old.decode_batch(syndromes), new.decode_batch(syndromes))


@releases_with("estimate")
def test_old_estimates_load_and_are_not_made_again(load, release, cli):
    assert dataclasses.replace(old := load("estimate")) == old
    assert old.low < record.estimate().rate < old.high
    path, before = pathlib.Path("estimates.csv"), (FOLDER / release / "estimates.csv").read_text()
    path.write_text(before)
    record.write_files()
    status, out, _ = cli(record.ESTIMATE)
    assert (status, len(out.splitlines()), path.read_text()) == (0, 3, before)

    pathlib.Path("other.stim").write_text(record.FILES["digits.stim"].replace("789", "788"))
    assert (
        cli(record.ESTIMATE.replace("digits", "other") + " --metadata_func {'path':path.replace('other','digits')}")[0]
        == 0
    )
    assert path.read_text().removeprefix(before).startswith("other.stim,")


@releases_with("fit")
def test_an_old_fit_gives_the_model_that_it_gave(load):
    old = load("fit")
    assert str(pickle.loads(pickle.dumps(old))) == str(old)
    then = strengths_by_symptom(stim.DetectorErrorModel(load("fitted model of more rounds")))
    assert strengths_by_symptom(old.dem_for(record.device(6))) == pytest.approx(then, rel=1e-6)
    written = old.circuit_for(record.device(6)).detector_error_model(approximate_disjoint_errors=True)
    assert sum(strengths_by_symptom(written).values()) == pytest.approx(sum(then.values()), rel=0.03)


@releases_with("fit")
def test_the_table_of_operations_keeps_its_form(release, cli):
    record.write_files()
    record.CIRCUITS["plain"].compile_detector_sampler(seed=0).sample_write(20_000, filepath="shots.b8", format="b8")
    assert cli(record.FIT)[0] == 0
    old, new = (
        path.read_text().splitlines() for path in (FOLDER / release / "operations.csv", pathlib.Path("operations.csv"))
    )
    assert new[0] == old[0]
    assert {tuple(row.split(",")[:2]) for row in new} == {tuple(row.split(",")[:2]) for row in old}


@releases_with("gaps")
def test_old_gaps(load):
    assert_same(load("gaps"), dataclasses.replace(load("gaps")))
    assert load("gap sampler").compiled_sampler_for_task(record.task()).sample(20).custom_counts.total() == 20


def test_the_package_and_its_metadata_have_one_version():
    """The journal of an estimate reads the first, and Dask's workers compare the second."""
    assert gds.__version__ == importlib.metadata.version("stim-gdsbp")
