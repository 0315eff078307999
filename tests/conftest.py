import os
import pathlib

import pytest

from stim_gdsbp.cli.main import main


@pytest.fixture
def public_circuits():
    """The folder in STIM_GDSBP_PUBLIC_CIRCUITS, of circuits that other projects publish."""
    folder = os.environ.get("STIM_GDSBP_PUBLIC_CIRCUITS")
    if not folder:
        pytest.skip("STIM_GDSBP_PUBLIC_CIRCUITS is not set")
    return pathlib.Path(folder)


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Runs a command in an empty folder, and returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        status = main(command.split())
        return status, *capfd.readouterr()

    return run


def pytest_collection_modifyitems(items):
    """These compile for themselves, so one worker runs them while the other compiles for all the rest."""
    items.sort(key=lambda item: not any(word in item.name for word in ("on_a_newer_numba", "on_a_generic_cpu")))
