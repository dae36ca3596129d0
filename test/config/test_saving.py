"""No command replaces a file that it did not write for the same purpose, or leaves half of one."""

import os

import cv2
import numpy as np
import pytest
from support.cells import ROOT, write_cell
from support.scenes import pose

from pbvs_ros.cli.main import main
from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.files import write_text
from pbvs_ros.config.goal import save_goal
from pbvs_ros.errors import InputError
from pbvs_ros.recording.reports import page, replay_report

RELEASED = ROOT / "test/released/1"
INPUT = [str(RELEASED / "bag"), *(f"--config={RELEASED / f}.yaml" for f in ("cell", "mount"))]
MINE = "stamp,status,x,y,z\nmy own measurements\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "panels", lambda _: "")  # drawing would take most of the time
    return lambda command, *flags: main(
        [command, *INPUT, "--estimator", "epnp", "--out", str(tmp_path), *flags]
    )


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.parametrize(("command", "name"), [("replay", "poses.csv"), ("compare", "compare.csv")])
def test_a_result_is_refused_where_the_user_has_a_file(run, tmp_path, capsys, command, name):
    (tmp_path / name).write_text(MINE)
    assert run(command) == 2 and f"{name}: holds something other" in capsys.readouterr().err
    assert contents(tmp_path) == {name: MINE.encode()}


def test_a_report_or_a_video_takes_the_next_name_and_keeps_it(run, tmp_path, capsys):
    for name in ("report.html", "overlay.mp4"):
        (tmp_path / name).write_text(MINE)
    assert run("replay", "--video") == run("compare") == run("replay", "--video") == 0
    files = contents(tmp_path)
    assert files.pop("report.html") == files.pop("overlay.mp4") == MINE.encode()
    assert b"pbvs replay" in files.pop("report_2.html") and b"Ranking" in files.pop("report_3.html")
    assert files.keys() == {"overlay_2.mp4", "poses.csv", "compare.csv"}
    assert cv2.VideoCapture(str(tmp_path / "overlay_2.mp4")).get(cv2.CAP_PROP_FRAME_COUNT) == 4
    assert all(map(capsys.readouterr().out.__contains__, ("report_2", "report_3", "overlay_2")))


def test_an_interrupted_replay_leaves_the_last_ones_files(run, tmp_path, monkeypatch):
    assert run("replay", "--video") == 0
    before, add = contents(tmp_path), replay_report.ReplayReport.add

    def interrupt_the_last(report, result):
        add(report, result)
        if report.counts.total() == 4:
            raise KeyboardInterrupt

    monkeypatch.setattr(replay_report.ReplayReport, "add", interrupt_the_last)
    assert run("replay", "--video") == 130 and contents(tmp_path) == before


@pytest.mark.parametrize("name", ["page.pdf", "page.svg"])
def test_a_page_replaces_only_an_earlier_page(tmp_path, name):
    command = ["target", "markers", "--out", str(file := tmp_path / name)]
    assert main(command) == main(command) == 0
    file.write_text("%PDF-1.4 my thesis")
    assert main(command) == 2 and file.read_text() == "%PDF-1.4 my thesis"
    file.unlink()
    os.mkfifo(file)
    assert main(command) == 2 and file.is_fifo()


def test_teach_replaces_only_a_taught_goal_to_which_nothing_was_added(tmp_path):
    config = write_cell(tmp_path)
    with pytest.raises(InputError, match="other than a taught goal"):
        save_goal(load_cell([config], {"goal.file": str(config)}), np.eye(4))
    save_goal(cell := load_cell([config]), pose())
    file = save_goal(cell, pose())
    file.write_text(text := file.read_text() + "    control.max_linear_speed: 0.01\n")
    with pytest.raises(InputError, match="max_linear_speed"):
        save_goal(cell, pose())
    assert file.read_text() == text


def test_a_link_stays_a_link_and_a_private_file_private(tmp_path):
    (real := tmp_path / "real").touch(0o600)
    (link := tmp_path / "link").symlink_to(real)
    write_text(link, "new")
    assert link.is_symlink() and real.read_text() == "new" and real.stat().st_mode & 0o77 == 0
