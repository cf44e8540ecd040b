"""What the commands say about their input."""

import math
import re

import numpy as np
import pytest
from hall import SURVEY, standing, write_hall
from helpers import ROOT

from icbf_ros.cli.main import main
from icbf_ros.cli.runs import errors
from icbf_ros.cli.trace import Trace
from icbf_ros.site.folder import load_site


def run(command, site, *more):
    return main([command, str(site), "--out", str(site / "out"), *more])


def test_version_and_help(capsys):
    for flag in ("--version", "--help"):
        with pytest.raises(SystemExit, match="0"):
            main([flag])
    first, *rest = capsys.readouterr().out.splitlines()
    assert first == "icbf " + re.search('version="(.*)"', (ROOT / "setup.py").read_text())[1]
    assert all(path.name in "".join(rest) for path in (ROOT / "config/sites").iterdir())


def test_map_names_a_stray_beacon_shows_progress_and_says_that_it_coarsened(
    tmp_path, capsys, monkeypatch
):
    shares = []
    monkeypatch.setattr("icbf_ros.cli.console.Progress.show", lambda _, s: shares.append(s))
    site = write_hall(tmp_path / "a$_$b", SURVEY.replace("D,0,8", "$_$北,0,80000"))
    assert run("map", site, "--resolution", "1") == 0
    out = capsys.readouterr().out
    assert re.search("warning: .*北' is 80.0 km .*coarsened from 1 m to 11 m", out, re.DOTALL)
    assert (site / "out/map.png").exists()
    assert shares == sorted(shares)
    assert shares[0] < 0.1 < 0.9 < shares[-1] <= 1


def test_a_leftover_start_is_not_trusted(tmp_path, capsys):
    write_hall(tmp_path, params="sim.start: [10, 7, 0]", measurements=standing())
    assert run("replay", tmp_path) == 0
    assert "note: params.yaml: sim.start" in capsys.readouterr().out
    rows = np.loadtxt(tmp_path / "out/estimate.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    assert abs(rows - 3).max() < 0.1


@pytest.mark.parametrize("start", ["sim.start", "estimator.initial_pose"])
def test_no_id_matches(tmp_path, capsys, start):
    write_hall(
        tmp_path, params=f"{start}: [3, 3, 0]", measurements=standing(row="{t},{id}1,{range}")
    )
    assert run("replay", tmp_path) == 2
    assert re.search("no position was found.*'A1'.*'A'", capsys.readouterr().err)


def test_the_namespace_chooses_the_parameters(tmp_path):
    blocks = (f"/r{n}/**:\n  ros__parameters: {{sim.seed: {n}}}\n" for n in (1, 2))
    write_hall(tmp_path, params="".join(blocks))
    assert run("simulate", tmp_path, "-p", "sim.duration:=0.1", "--namespace", "r1") == 0
    assert load_site(tmp_path / "out").settings.sim.seed == 1


def test_a_trace_keeps_exact_figures_and_the_worst_point_in_bounded_memory():
    rng, times = np.random.default_rng(3), np.arange(30_000) / 10
    estimated = np.column_stack((times, rng.normal(size=(len(times), 2))))
    truth = np.column_stack((np.arange(5, 2900, 0.7), rng.normal(size=(4136, 2))))
    trace = Trace(
        "t,x,y,lambda_min,cov_xx,cov_xy,cov_yy,beacons,state,held",
        ((t, 0, x, y) for t, x, y in truth),
    )
    for index, row in enumerate(estimated.tolist()):
        trace.add((*row, 1, 1, 0, 1, 4, "lost" if index == 77 else "tracking", index == 20_001))
    expected = errors(estimated, truth)[:, 1]
    assert (trace.compared, trace.rms, trace.worst) == pytest.approx(
        (len(expected), math.sqrt(np.mean(expected**2)), expected.max())
    )
    assert 2000 <= len(trace.points) <= 4000
    assert np.nanmax([point.error for point in trace.points]) == trace.worst
    assert [p.time for p in trace.points if p.held] == pytest.approx([2000.1], abs=1)
    assert [p.time for p in trace.points if p.state == "lost"] == pytest.approx([7.7], abs=1)
