import errno
import hashlib
import json
import os
import subprocess
import sys

import pytest

import ocp
from ocp.reports.output.folder import Folder, safe_name


def write(out, files, command="compare", model="one"):
    with Folder(out) as folder:
        for name, content in files.items():
            *folders, leaf = name.split("/")
            folder.add(folders, leaf, ".csv", content.encode())
        folder.commit({"program": "ocp", "command": command, "definition": model})


def held(out):
    paths = (path for path in out.rglob("*") if path.is_file() and path.name != "run.json")
    return {path.relative_to(out).as_posix(): path.read_text() for path in paths}


def test_a_rerun_removes_its_stale_files_and_no_others(tmp_path):
    write(tmp_path, {"a": "old", "A/t": "old", "B/t": "old"})
    (tmp_path / "B" / "mine.txt").write_text("mine")
    write(tmp_path, {"a": "new"})
    assert held(tmp_path) == {"a.csv": "new", "B/mine.txt": "mine"}
    assert not (tmp_path / "A").exists()


def test_files_of_others_and_edited_ones_are_never_replaced(tmp_path, caplog):
    (tmp_path / "a.csv").write_text("mine")
    write(tmp_path, {"a": "old", "b": "old", "c": "old"})
    (tmp_path / "b.csv").write_text("edited")
    (tmp_path / "c.csv").write_text("edited")
    write(tmp_path, {"a": "new", "b": "new"})
    assert held(tmp_path) == {"a.csv": "mine", "a-2.csv": "new", "b.csv": "edited", "b-2.csv": "new", "c.csv": "edited"}
    assert "left alone" in caplog.text


def test_another_programs_run_json_is_refused(tmp_path):
    (tmp_path / "run.json").write_text("{}")
    with pytest.raises(ocp.InputError, match="not written by ocp"):
        write(tmp_path, {"a": "new"})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["{}"]


def test_another_commands_files_stay_only_while_the_model_is_the_same(tmp_path):
    write(tmp_path, {"scan": "s"}, "scan")
    write(tmp_path, {"policies": "p"}, "compare")
    assert held(tmp_path) == {"scan.csv": "s", "policies.csv": "p"}
    write(tmp_path, {"policies": "q"}, "compare", model="two")
    assert held(tmp_path) == {"policies.csv": "q"}


def test_nothing_outside_the_folder_is_touched(tmp_path):
    out, outside = tmp_path / "out", tmp_path / "outside"
    for folder in (out, outside):
        folder.mkdir()
    (outside / "t.csv").write_text("mine")
    (out / "A").symlink_to(outside)
    listed = dict.fromkeys(["../outside/t.csv", "A/t.csv", str(outside / "t.csv")], hashlib.sha256(b"mine").hexdigest())
    (out / "run.json").write_text(json.dumps({"program": "ocp", "files": listed}))
    write(out, {"A/t": "new", "../t": "new"})
    assert held(outside) == {"t.csv": "mine"}
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "outside"]


def test_names_that_some_system_would_confuse_are_kept_apart(tmp_path):
    write(tmp_path, {"a/t": "1", "A/t": "2", "a?/t": "3", "a*/t": "4"})
    assert len({name.casefold() for name in held(tmp_path)}) == 4
    assert [safe_name(name) for name in ("../x", "CON", "", "u1+u2", "β")] == ["_x", "_CON", "_", "u1+u2", "β"]


def test_a_full_disk_leaves_the_earlier_results(tmp_path, monkeypatch):
    write(tmp_path, {"a": "old", "b": "old"})
    record, room = (tmp_path / "run.json").read_bytes(), [1]

    def fill(_):
        if not room:
            raise OSError(errno.ENOSPC, "No space left on device")
        room.pop()

    monkeypatch.setattr(os, "fsync", fill)
    for out in (tmp_path, tmp_path / "new" / "folder"):
        with pytest.raises(ocp.OcpError, match="No space left"):
            write(out, {"a": "new", "b": "new"})
    assert held(tmp_path) == {"a.csv": "old", "b.csv": "old"}
    assert (tmp_path / "run.json").read_bytes() == record
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(("step", "survivors"), [("fsync", {"old"}), ("replace", {"old", "new"})])
def test_a_kill_leaves_whole_files_and_the_next_run_tidies_up(tmp_path, step, survivors):
    write(tmp_path, {"a": "old", "b": "old"})
    code = f"""
import os, sys
from ocp.reports.output.folder import Folder
real, calls = os.{step}, []
os.{step} = lambda *args: os._exit(9) if len(calls) == 2 else calls.append(real(*args))
with Folder(sys.argv[1]) as folder:
    for name in "abc":
        folder.add((), name, ".csv", b"new")
    folder.commit({{"program": "ocp", "command": "compare"}})
"""
    assert subprocess.run([sys.executable, "-c", code, tmp_path]).returncode == 9
    assert {path.read_text() for path in tmp_path.glob("*.csv")} == survivors
    write(tmp_path, {"b": "newer"})
    assert held(tmp_path) == {"b.csv": "newer"}


def test_a_schedule_outlives_the_run_that_read_it_and_no_longer(line, tmp_path, caplog):
    ocp.save(ocp.simulate(line()), tmp_path)
    path = tmp_path / "trajectory.csv"
    before = path.read_bytes()
    ocp.save(ocp.simulate(line(states={"x": 1}), schedule=path), tmp_path)
    assert path.read_bytes() == before
    assert "was read as input" in caplog.text
    ocp.save(ocp.simulate(line(states={"x": 2})), tmp_path)
    assert path.read_bytes() != before
    assert not (tmp_path / "trajectory-2.csv").exists()


def test_a_table_of_parameters_is_kept_also_when_read_through_a_link(line, tmp_path):
    write(tmp_path / "out", {"values": "x,3", "other": "old"})
    (tmp_path / "link.csv").symlink_to(tmp_path / "out" / "values.csv")
    model = line().with_values(ocp.read_parameters(tmp_path / "link.csv", line()))
    ocp.save(ocp.simulate(model), tmp_path / "out")
    assert (tmp_path / "out" / "values.csv").read_text() == "x,3"
    assert not (tmp_path / "out" / "other.csv").exists()


def test_the_command_keeps_the_model_and_the_schedule_that_it_read(tmp_path):
    files = {
        "model": 'horizon = 1\n[states]\nx = 0\n[controls]\nu = [0, 1]\n[equations]\nx = "u"\n[cost]\nburden = "u"',
        "all/trajectory": "t,u\n0,0\n0.5,1",
    }
    write(tmp_path, files)
    arguments = "simulate model.csv --schedule all/trajectory.csv --between steps --out . --json"
    done = subprocess.run([sys.executable, "-m", "ocp", *arguments.split()], cwd=tmp_path, capture_output=True)
    assert json.loads(done.stdout)["cost"] == pytest.approx(0.5)
    assert {name: (tmp_path / f"{name}.csv").read_text() for name in files} == files
