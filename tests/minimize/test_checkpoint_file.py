"""The file survives second runs, moves, editors and full disks."""

import io
import itertools
import json
import os
import subprocess
import sys

import pytest
from helpers import BOX, Recorder, bowl

from sk_pso import Optimizer, auto_pso, pso
from sk_pso._driver.journal import journal, locks

SHORT = {"bounds": BOX, "maxfev": 100, "rng": 0}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals or limits")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


@pytest.fixture
def whole(tmp_path):
    pso(bowl, checkpoint=tmp_path / "whole", **SHORT)
    return (tmp_path / "whole").read_bytes()


@pytest.fixture
def told(tmp_path):
    """The file of an `Optimizer`, which has a line for each batch."""
    optimizer = Optimizer("pso", checkpoint=tmp_path / "told", **SHORT)
    while not optimizer.done:
        step(optimizer)
    return (tmp_path / "told").read_bytes()


def step(optimizer):
    optimizer.tell(bowl(optimizer.ask().T))


@posix_only
def test_another_process_is_refused_until_the_first_is_killed(path, whole):
    program = f"""
import os, sys
from sk_pso import pso
def hang(x):
    os.fork()  # a worker that outlives its parent
    print(flush=True)
    sys.stdin.read()
    os._exit(0)
pso(lambda x: ((x - 1.234) ** 2).sum(), callback=hang, checkpoint={str(path)!r}, **{SHORT})
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as first:
        first.stdout.readline(), first.stdout.readline()
        before = path.read_bytes()
        with pytest.raises(ValueError, match="in use by another run"):
            pso(bowl, checkpoint=path, **SHORT)
        assert path.read_bytes() == before
        first.kill()
        first.wait()
        pso(bowl, checkpoint=path, **SHORT)
    assert path.read_bytes() == whole and len(list(path.parent.iterdir())) == 2


def test_a_second_run_in_the_same_process_is_refused(path, whole):
    def intrude(x):
        with pytest.raises(ValueError, match="in use by another run"):
            Optimizer("pso", checkpoint=path.with_name("link"), **SHORT)

    path.with_name("link").symlink_to(path)
    pso(bowl, checkpoint=path, callback=intrude, **SHORT)
    assert path.read_bytes() == whole


def test_of_two_optimizers_the_one_that_falls_behind_is_refused(path, told):
    first, second = (Optimizer("pso", checkpoint=path, **SHORT) for _ in range(2))
    step(first)
    with pytest.raises(OSError, match="another run or program has changed it"):
        step(second)
    while not first.done:
        step(first)
    assert path.read_bytes() == told


@posix_only
@pytest.mark.parametrize("remove", [os.unlink, lambda path: path.rename(path.with_name("backup"))])
def test_a_file_that_is_taken_away_is_put_back(path, told, remove):
    optimizer = Optimizer("pso", checkpoint=path, **SHORT)
    step(optimizer)
    remove(path)
    while not optimizer.done:
        step(optimizer)
    assert path.read_bytes() == told


def reorder(text):
    lines = [json.dumps(json.loads(line), sort_keys=True) for line in text.splitlines()]
    return "\n".join(lines).encode() + b"\n"


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: b"\xef\xbb\xbf" + text,
        lambda text: b"\n" + text.replace(b"\n", b"\r\n \r\n"),
        bytes.rstrip,
        reorder,
    ],
)
def test_a_file_from_an_editor_resumes_and_loses_nothing(path, whole, edit):
    lines = whole.splitlines(keepends=True)
    path.write_bytes(edited := edit(b"".join(lines[:-2])))
    f = Recorder()
    assert pso(f, checkpoint=path, **SHORT).fun == pso(bowl, **SHORT).fun
    assert len(f.points) == 2 + sum(len(json.loads(line)["x"]) for line in lines[-2:])
    assert path.read_bytes().startswith(edited)
    assert pso(bowl, checkpoint=path, **SHORT).nfev == 100


def test_lines_that_were_joined_are_not_cut_as_torn(path, whole):
    header, rest = whole.split(b"\n", 1)
    path.write_bytes(joined := header + b"\n" + rest.replace(b"\n", b"\r"))
    with pytest.raises(ValueError, match="damaged at line 2"):
        pso(bowl, checkpoint=path, **SHORT)
    assert path.read_bytes() == joined


def test_the_home_folder(tmp_path, monkeypatch, whole):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    pso(bowl, checkpoint="~/run.jsonl", **SHORT)
    assert (tmp_path / "run.jsonl").read_bytes() == whole


def test_a_read_only_file_gives_its_result_but_takes_no_evaluation(path, whole, monkeypatch):
    class ReadOnly(io.FileIO):  # permissions do not bind every user
        def __init__(self, name, mode="r"):
            if mode != "r":
                raise PermissionError(13, "Permission denied")
            super().__init__(name)

    path.write_bytes(whole)
    monkeypatch.setattr(journal, "LockedFile", type("Locked", (locks.LockedFile, ReadOnly), {}))
    assert pso(bowl, checkpoint=path, **SHORT).nfev == 100
    f = Recorder()
    for unwritable in (path, path.with_name("new")):
        with pytest.raises(OSError, match=f"Permission denied.*{unwritable.name}"):
            pso(f, checkpoint=unwritable, **SHORT | {"maxfev": 200})
    assert not f.points


@pytest.fixture
def disk(monkeypatch):
    """Room for ``disk["bytes"]`` in each file."""

    def write(file, data):
        room = max(space["bytes"] - file.seek(0, os.SEEK_END), 0)
        file.write(data[:room])
        if room < len(data):
            raise OSError(28, "No space left on device")

    space = {"bytes": 3000}
    monkeypatch.setattr(journal, "_write", write)
    return space


def test_a_full_disk_names_the_file_and_keeps_the_best_point(path, whole, disk):
    f = Recorder()
    with pytest.raises(OSError, match=r"No space left.*run\.jsonl") as caught:
        pso(f, checkpoint=path, **SHORT)
    assert (caught.value.result.fun, caught.value.result.nfev) == (min(f.values), len(f.values))
    disk["bytes"] = 10**9
    pso(f, checkpoint=path, **SHORT)
    assert path.read_bytes() == whole


def test_tell_can_be_repeated_once_there_is_room(path, told, disk):
    optimizer = Optimizer("pso", checkpoint=path, **SHORT)
    while not optimizer.done:
        values = bowl(optimizer.ask().T)
        try:
            optimizer.tell(values)
        except OSError:
            disk["bytes"] += 3000
            optimizer.tell(values)
    assert disk["bytes"] > 3000 and path.read_bytes() == told


@pytest.mark.parametrize(
    "cause, settings", [("UTF-16", {"encoding": "utf-16"}), ("CR alone", {"newline": "\r"})]
)
def test_a_file_that_an_editor_has_converted_names_the_cause(tmp_path, cause, settings):
    options = {"bounds": BOX, "maxfev": 20, "checkpoint": (path := tmp_path / "run.jsonl")}
    pso(bowl, **options)
    path.write_text(path.read_text(), **settings)
    converted = path.read_bytes()
    with pytest.raises(ValueError, match=f"{cause}.*UTF-8"):
        pso(bowl, **options)
    assert path.read_bytes() == converted


def test_a_drive_with_mandatory_locks_and_no_inode_numbers(tmp_path, monkeypatch):
    """On SMB only the descriptor that holds a lock may read the file."""
    path, numbers, stat, open_file = tmp_path / "run.jsonl", itertools.count(1), os.stat, io.open

    def renumbered(*args, **kwargs):
        mode, _, *rest = stat(*args, **kwargs)
        return os.stat_result((mode, next(numbers), *rest))

    def refusing(file, *args, **kwargs):
        assert str(file) != str(path), "the file was opened a second time"
        return open_file(file, *args, **kwargs)

    with monkeypatch.context() as patch:
        patch.setattr(os, "stat", renumbered)
        patch.setattr(io, "open", refusing)
        patch.setattr("builtins.open", refusing)
        runs = [pso(bowl, bounds=BOX, maxfev=60, checkpoint=path) for _ in range(2)]
    assert runs[0].fun == runs[1].fun and runs[1].nfev == 60


def test_whole_numbers_that_an_editor_rewrote_as_floats(tmp_path):
    options = {"bounds": BOX, "maxfev": 60, "batch_size": 3, "checkpoint": tmp_path / "run.jsonl"}
    first, path = auto_pso(bowl, rng=0, **options), options["checkpoint"]
    lines = [json.loads(line, parse_int=float) for line in path.read_text().splitlines()]
    path.write_text(text := "".join(json.dumps(line) + "\n" for line in lines[:12]))
    assert '"seed": 0.0' in text and auto_pso(bowl, **options).fun == first.fun
    path.write_text(text.replace('"seed": 0.0', '"seed": 0.5'))
    with pytest.raises(ValueError, match=r"line 2 .*seed=0.5 is not valid"):
        auto_pso(bowl, **options)
