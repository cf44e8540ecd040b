import importlib
import math
import os
import sys
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
HERE = Path(__file__).parent
sys.path += [str(HERE), str(HERE / "launching"), str(HERE.parent)]

importlib.import_module("icbf_ros.simulation.network").isolate()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Nodes run in real time, so `make test` runs their tests in turn, and at a higher priority."""
    from helpers import needs_ros

    for item in items:
        folders = set(item.nodeid.split("/"))
        if folders & {"nodes", "launching"} or needs_ros.mark in item.iter_markers():
            item.add_marker("live")


@pytest.fixture(autouse=True)
def failures(caplog):
    """The product survives its own exceptions, and logs them. A test that causes one takes it."""
    taken = []

    def logged():
        return [record for record in caplog.get_records("call") if record.exc_info]

    def take():
        taken[:] = logged()
        return [record.exc_info[0] for record in taken]

    yield take
    assert [record.exc_text for record in logged() if record not in taken] == []


@pytest.fixture(autouse=True)
def _no_deadline(monkeypatch):
    """Only its limit on work ends a search for places, however little of the machine it gets."""
    monkeypatch.setattr("icbf_ros.placement.proposal.DEADLINE", math.inf)
