"""No command changes or removes a file that is not its own, unedited output."""

import os
import resource
import shutil
import subprocess
import sys

import pytest
from hall import SURVEY, standing, write_hall
from helpers import ROOT

from icbf_ros import IcbfError
from icbf_ros.cli.main import main
from icbf_ros.cli.output import LEDGER, Output

SHORT = ["-p", "sim.duration:=0.3"]


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    for command in ("simulate", "replay", "map"):
        monkeypatch.setattr(f"icbf_ros.cli.{command}.can_draw", lambda: False)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def simulate(out, *more, site="uwb_diff_drive"):
    return main(["simulate", str(site), "--out", str(out), *SHORT, *more])


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(
            (["simulate", "demo"], n)
            for n in ("params.yaml", "Beacons.CSV", "odometry.csv", "walls.yaml")
        ),
        (["map", "demo"], "keepout.yaml"),
        (["replay", str(ROOT / "test/released/0.1.0")], "estimate.csv"),
        (["paper"], "table.csv"),
        *((["demo"], name) for name in ("truth.csv", "beacons.csv", "nodes.log")),
    ],
)
def test_a_users_file_is_left_alone(tmp_path, capsys, command, name):
    (tmp_path / name).write_text("mine")
    assert main([*command, "--out", str(tmp_path)]) == 2
    assert name in capsys.readouterr().err
    assert contents(tmp_path) == {name: b"mine"}


def test_a_releases_output_cannot_be_told_from_a_users_site(tmp_path):
    out = shutil.copytree(ROOT / "test/released/0.1.0", tmp_path / "out")
    assert simulate(out) == 2
    assert contents(out) == contents(ROOT / "test/released/0.1.0")


@pytest.mark.parametrize("change", ["edit", "link", "protect"])
def test_an_output_becomes_the_users_once_touched(tmp_path, capsys, change):
    out, path = tmp_path / "out", tmp_path / "out/params.yaml"
    assert simulate(out) == 0
    if change == "edit":
        path.write_text(path.read_text().replace("0.8", "0.7"))
    elif change == "link":
        path.symlink_to(path.rename(tmp_path / "elsewhere.yaml"))
    else:
        path.chmod(0o444)
    before = contents(out)
    assert simulate(out) == 2
    assert "changed since icbf wrote it: 'params.yaml'" in capsys.readouterr().err
    assert contents(out) == before


def test_commands_rerun_in_a_shared_folder_and_leave_nothing_stale(tmp_path):
    (tmp_path / "readme.txt").write_text("mine")
    for _ in range(2):
        assert simulate(tmp_path) == 0
        assert main(["replay", str(tmp_path), "--out", str(tmp_path)]) == 0
        assert main(["map", str(tmp_path), "--out", str(tmp_path), "--resolution", "2"]) == 0
    assert simulate(tmp_path, site=tmp_path) == 2
    before = set(contents(tmp_path))
    assert simulate(tmp_path, "-p", "sim.odometry:=false") == 0
    assert set(contents(tmp_path)) == before - {"odometry.csv"}


def test_a_file_that_appears_during_the_run_is_kept(tmp_path):
    with pytest.raises(IcbfError, match="'unnamed'"), Output(tmp_path, ["a"]) as folder:
        for name in ("a", "unnamed"):
            (folder / name).write_text("ours")
        (tmp_path / "unnamed").write_text("mine")
    assert contents(tmp_path) == {"unnamed": b"mine"}


def test_an_interrupted_move_orphans_no_file(tmp_path, monkeypatch):
    def write(text):
        with Output(tmp_path, "ab") as folder:
            for name in "ab":
                (folder / name).write_text(text)

    def two_moves_only(path, target):
        moves.append(os.replace(path, target))  # noqa: PTH105
        if len(moves) == 2:
            raise KeyboardInterrupt

    write("old")
    moves = []
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(type(tmp_path), "replace", two_moves_only)
        write("new")
    assert {(tmp_path / name).read_text() for name in "ab"} == {"old", "new"}
    write("newer")
    assert set(contents(tmp_path)) == {"a", "b", LEDGER}


def test_a_failed_write_names_the_file_and_keeps_the_old_output(tmp_path):
    """A limit on the size of files stands in for a full disk."""
    arguments = ["map", "demo", "--out", str(tmp_path), "--resolution"]
    assert main([*arguments, "1"]) == 0
    before = contents(tmp_path)
    done = subprocess.run(
        [sys.executable, "-B", "-m", "icbf_ros.cli.main", *arguments, "0.1"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert done.returncode == 2
    assert done.stderr.endswith(f"icbf: {tmp_path}/keepout.pgm: File too large\n")
    assert contents(tmp_path) == before


def test_an_unwritable_folder_is_noticed_before_the_run(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("icbf_ros.cli.simulate.simulate", lambda *_: pytest.fail("it ran"))
    (tmp_path / "file").touch()
    assert simulate(tmp_path / "file/out") == 2
    assert "file/out: cannot write there" in capsys.readouterr().err


def test_a_failed_run_leaves_no_folder(tmp_path):
    site = write_hall(tmp_path / "site", SURVEY, measurements=standing(row="{t},{id},"))
    assert main(["replay", str(site), "--out", str(tmp_path / "a/b")]) == 2
    assert not (tmp_path / "a").exists()
