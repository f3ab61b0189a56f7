"""Results move in all together or not at all, and a killed run leaves nothing for good."""

import subprocess
import sys
from pathlib import Path

import pytest

from crbm.teaching.publish import CommandError
from crbm.teaching.publish.folder import output_folder

NAMES = ["a.csv", "results/b.csv", "results/c.csv"]


def run(out, text):
    with output_folder(out, "job") as folder:
        (folder / "results").mkdir()
        for name in NAMES:
            (folder / name).write_text(text)


def texts(folder):
    return [(folder / name).read_text() for name in NAMES]


def work_folders(out):
    return [path for path in out.glob(".crbm-*") if path.is_dir()]


@pytest.mark.parametrize("locked", NAMES)
@pytest.mark.parametrize("end", [0, 1], ids=["cannot leave", "cannot be written"])
def test_a_file_in_use_is_named_and_both_runs_stay_whole(tmp_path, monkeypatch, locked, end):
    run(tmp_path, "old")

    def replace(source, target, plain=Path.replace):
        if (source, target)[end] == tmp_path / locked:
            raise PermissionError(13, "in use by another process")
        return plain(source, target)

    with monkeypatch.context() as patch, pytest.raises(CommandError, match="new-run-1") as error:
        patch.setattr(Path, "replace", replace)
        run(tmp_path, "new")
    assert str(tmp_path / locked) in str(error.value)
    assert texts(tmp_path) == 3 * ["old"] and texts(tmp_path / "new-run-1") == 3 * ["new"]
    run(tmp_path, "newer")
    assert texts(tmp_path) == 3 * ["newer"] and not work_folders(tmp_path)
    assert not list(tmp_path.rglob("*yours*"))


def test_the_folder_of_a_killed_run_goes_and_that_of_a_live_one_stays(tmp_path):
    code = (
        "import sys, pathlib; from crbm.teaching.publish.folder import output_folder\n"
        "with output_folder(pathlib.Path(sys.argv[1]), 'other'): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, tmp_path], **pipes) as other:
        other.stdout.readline()
        run(tmp_path, "first")
        assert len(work_folders(tmp_path)) == 1
        other.kill()
        other.wait()
    assert len(work_folders(tmp_path)) == 1
    run(tmp_path, "second")
    assert not work_folders(tmp_path) and texts(tmp_path) == 3 * ["second"]
