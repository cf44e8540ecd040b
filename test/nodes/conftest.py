import contextlib

import pytest
from helpers import SQUARE, fading_site


@pytest.fixture
def start():
    """Starts nodes on a site, and at the end checks that none of them crashed."""
    from diagnostic_msgs.msg import DiagnosticStatus

    from benchmarks.rig import Rig

    with contextlib.ExitStack() as stack:
        rigs = []

        def start(*nodes, rows=SQUARE, **values):
            values = {"lock_wait": 0} | values
            rig = stack.enter_context(contextlib.closing(Rig(fading_site(rows, **values))))
            rig.status = rig.collect(DiagnosticStatus, "icbf/status")
            rig.says = lambda text: rig.until(lambda: rig.status and text in rig.status[-1].message)
            rigs.append(rig)
            for node in nodes:
                rig.start(node)
            return rig

        yield start
        assert not [
            rig.log(name) for rig in rigs for name in rig.processes if "Traceback" in rig.log(name)
        ]
