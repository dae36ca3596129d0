"""`pbvs target`: the page is rasterised, and the target found on it at its true scale."""

import re
import shutil
import subprocess

import cv2
import numpy as np
import pytest
from support.patterns import FILES, tracker_for

from pbvs_ros.cli.main import main
from pbvs_ros.config.target_file import load_target
from pbvs_ros.geometry.camera import Camera

PIXELS_A_METRE = 4000


def rasterised(pdf):
    if not shutil.which("gs"):
        pytest.skip("needs Ghostscript")
    command = ["gs", "-q", "-sDEVICE=pgmraw", f"-r{4 * PIXELS_A_METRE * 0.0254}", "-o", "-", pdf]
    page = subprocess.run(command, check=True, capture_output=True).stdout
    image = cv2.imdecode(np.frombuffer(page, np.uint8), cv2.IMREAD_GRAYSCALE)
    return cv2.resize(image, None, fx=0.25, fy=0.25, interpolation=cv2.INTER_AREA)


@pytest.mark.parametrize(
    "arguments",
    [
        "markers",
        "markers --grid 3 2 --size 0.04 --dictionary 4x4_50 --first-id 5",
        "chessboard --paper letter",
        "charuco --paper fit",
        "circle_grid",
        "circle_grid --asymmetric --light --grid 4 11",
        "dots --light",
    ],
)
def test_the_print_matches_its_target_file(tmp_path, arguments):
    assert main(["target", *arguments.split(), "--out", str(tmp_path / "t.pdf")]) == 0
    image, target = rasterised(tmp_path / "t.pdf"), load_target(tmp_path / "t.target.yaml")
    features = tracker_for(target).track(image, 0.0, Camera(*image.shape[::-1], 2e3, 2e3, 400, 400))
    assert len(features) == len(target.points)
    origins = features.pixels / PIXELS_A_METRE - target.points[features.ids, :2]
    assert np.ptp(origins, axis=0).max() < 0.00015
    ticks = np.flatnonzero(image[-round(0.019 * PIXELS_A_METRE)] < 230)
    assert np.ptp(ticks) / PIXELS_A_METRE == pytest.approx(0.1, abs=0.0005)


def test_a_target_file_is_printed_as_an_svg_of_the_papers_size(tmp_path):
    (tmp_path / "t.yaml").write_text(FILES["large_dot"])
    assert main(["target", str(tmp_path / "t.yaml"), "--out", str(tmp_path / "t.svg")]) == 0
    size = re.search(r'width="(.*?)pt" height="(.*?)pt"', (tmp_path / "t.svg").read_text()).groups()
    assert np.array(size, float) * 25.4 / 72 == pytest.approx([210, 297])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("chesboard --out t.pdf", 'Did you mean "chessboard"'),
        ("chessboard --out t.png", ".pdf or .svg"),
        ("chessboard --size 25 --out t.pdf", "in metres"),
        ("chessboard --size 0.05 --out t.pdf", "--paper"),
        ("chessboard --light --out t.pdf", "--light is not for"),
        ("chessboard --out mine.pdf", "another target"),
        ("mine.target.yaml --out t.pdf", "one plane"),
    ],
)
def test_what_cannot_be_printed_is_explained(tmp_path, monkeypatch, capsys, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.target.yaml").write_text(FILES["bundle"])
    assert main(["target", *arguments.split()]) == 2
    assert words in capsys.readouterr().err
    assert [file.name for file in tmp_path.iterdir()] == ["mine.target.yaml"]
