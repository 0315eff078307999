import re

from helpers import ROOT

import stim_gdsbp as gds

LAYERS = [
    "codes",
    "model",
    "operations",
    "kernels",
    "mbp",
    "ensemble",
    "decoding",
    "measurements",
    "fitting",
    "plugin",
    "adapters",
    "distributed",
    "experiments",
    "diagnosis",
    "cli",
]


def test_imports_run_one_way():
    for index, layer in enumerate(LAYERS):
        allowed = set(LAYERS[: index + 1]) - ({"mbp"} if layer == "ensemble" else set())
        for path in (ROOT / "stim_gdsbp" / layer).rglob("*.py"):
            used = re.findall(r"from stim_gdsbp\.([a-z]\w*)", path.read_text())
            assert set(used) <= set(allowed), path


def test_the_ensembles_folders_import_one_way():
    folders = ["problem", "solvers", "estimates", "bp", "rating", "shortcut", "trellis", "search", "gaps"]
    for index, folder in enumerate(folders):
        assert (ROOT / "tests" / f"test_ensemble_{folder}.py").exists()
        for path in (ROOT / "stim_gdsbp" / "ensemble" / folder).glob("*.py"):
            assert set(re.findall(r"from stim_gdsbp\.ensemble\.(\w+)", path.read_text())) <= set(folders[: index + 1])


def test_one_file_names_sinters_private_parts():
    private = re.compile(r"sinter\._(?!_)|_collection\b|_command\._")
    users = [path.name for path in (ROOT / "stim_gdsbp").rglob("*.py") if private.search(path.read_text())]
    assert users == ["sinter_private.py"]


def test_one_file_names_numbas_private_parts():
    private = re.compile(r"numba\.core|cgutils|\b_nrt|_numba_type_|_getvalue|targetctx|get_call_template|\._cache\b")
    users = [path.name for path in (ROOT / "stim_gdsbp").rglob("*.py") if private.search(path.read_text())]
    assert users == ["numba_private.py"]


def test_type_checkers_see_the_exported_names():
    seen = re.findall(r"(\w+) as \1\b", (ROOT / "stim_gdsbp" / "__init__.py").read_text())
    assert sorted(seen) == gds.__all__


def test_every_exported_name_loads():
    assert all(getattr(gds, name).__name__.endswith(name) for name in gds.__all__)
