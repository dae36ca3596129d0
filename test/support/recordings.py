"""Cells and views for the real recordings of printed patterns."""

import json

import cv2
import numpy as np
import yaml

from pbvs_ros.config.cell import load_cell
from pbvs_ros.config.target_file import load_target
from pbvs_ros.geometry import se3
from pbvs_ros.recording.replay import open_source, replay
from support.patterns import DATA

FRANKA = "{kind: charuco, dictionary: 6X6_250, squares: [5, 7], square: 0.034, marker: 0.028}"
ROSI = "{kind: circle_grid, circles: [10, 10], spacing: 0.0254}"


def write_camera_cell(folder, target, size=None, intrinsics=None, distortion=(), more=""):
    """The file of a cell with one camera and no arm. `intrinsics` are fx, fy, cx and cy."""
    (folder / "t.yaml").write_text(target)
    if size:
        fx, fy, cx, cy = map(float, intrinsics)
        camera = {"image_width": size[0], "image_height": size[1]}
        camera["camera_matrix"] = [fx, 0, cx, 0, fy, cy, 0, 0, 1]
        camera["distortion_coefficients"] = [float(k) for k in distortion]
        (folder / "camera.yaml").write_text(yaml.dump(camera))
        more += "    camera.wrist.calibration: camera.yaml\n"
    (folder / "cell.yaml").write_text(f"/**:\n  ros__parameters:\n    target: t.yaml\n{more}")
    return folder / "cell.yaml"


def replayed(cell_file, recording):
    """The results for a recording, or for a list of images put into one folder."""
    if isinstance(recording, list):
        images, recording = recording, cell_file.parent / "images"
        recording.mkdir()
        for index, image in enumerate(images):
            (recording / f"{index}{image.suffix}").symlink_to(image)
    cell = load_cell([cell_file])
    return list(
        replay(open_source(recording, cell), cell, load_target(cell_file.parent / "t.yaml"))
    )


def franka(folder):
    """The cell's file, the images, and `base_M_tip` for each."""
    places = sorted((DATA / "franka-charuco/data/captured-data").iterdir())
    notes = [json.loads((place / "data.json").read_text()) for place in places]
    (fx, _, cx), (_, fy, cy), _ = notes[0]["camera_intrinsics"]
    cell = write_camera_cell(folder, FRANKA, (1280, 720), (fx, fy, cx, cy), notes[0]["dist_coeffs"])
    tips = [np.reshape(note["O_T_EE"], (4, 4)) for note in notes]
    return cell, [place / "image.png" for place in places], tips


def rosi(folder, target=ROSI):
    root = DATA / "rosi-dotgrid"
    lens = yaml.safe_load((root / "camera_intr_calibrated.yaml").read_text())["intrinsics"]
    cell = write_camera_cell(
        folder, target, (640, 480), [lens[k] for k in ("fx", "fy", "cx", "cy")]
    )
    poses = [yaml.safe_load((root / f"poses/{n}.yaml").read_text()) for n in range(15)]
    tips = [se3.pose([p[k] for k in "xyz"], [p[f"q{k}"] for k in "xyzw"]) for p in poses]
    return cell, [root / f"images/{n}.png" for n in range(15)], tips


def opencv_matrices(name, *keys):
    file = cv2.FileStorage(str(DATA / "stereo/opencv-chessboard" / name), cv2.FILE_STORAGE_READ)
    return [file.getNode(key).mat() for key in keys]
