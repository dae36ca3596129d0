"""The package as colcon and pip install it, and under ROS's own launch and tf2 where they exist."""

import os
import shutil
import signal
import subprocess
import sys
from importlib.util import find_spec

import pytest
from support.cells import ROOT, write_cell
from support.scenes import assert_near, pose

EXECUTABLES = ["feature_extractor", "pose_estimator", "pbvs_controller", "trajectory_generator"]
EXECUTABLES += ["velocity_watchdog"]
needs_launch = pytest.mark.skipif(
    not (shutil.which("ros2") and find_spec("ros2launch")), reason="needs ROS 2's `ros2 launch`"
)


def checkout(folder):
    ignored = shutil.ignore_patterns(
        ".*", "__pycache__", "*.egg-info", "build", "install", "log", "pbvs_demo*"
    )
    return shutil.copytree(ROOT, folder / "src/pbvs_ros", ignore=ignored)


def output(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    pytest.importorskip("colcon_ros", reason="needs colcon")
    folder = tmp_path_factory.mktemp("workspace")
    checkout(folder)
    output(sys.executable, "-m", "colcon", "build", cwd=folder)
    if shutil.which("ros2"):  # the launch tests would wait for the kernels
        output(*sourced(folder, "ros2 run pbvs_ros pbvs prepare"), cwd=folder)
    return folder


def sourced(workspace, command):
    return "bash", "-c", f". {workspace}/install/local_setup.sh && exec {command}"


def test_colcon_installs_the_layout_that_ros_expects(workspace):
    prefix = workspace / "install/pbvs_ros"
    for name in (
        "package.xml",
        "launch/pbvs.launch.py",
        "launch/sim.launch.py",
        "config/robots/pa10.urdf",
    ):
        assert (prefix / "share/pbvs_ros" / name).is_file()
    assert (prefix / "share/ament_index/resource_index/packages/pbvs_ros").is_file()
    assert all(os.access(prefix / "lib/pbvs_ros" / name, os.X_OK) for name in EXECUTABLES)
    assert "replay" in output(
        *sourced(workspace, f"{prefix}/lib/pbvs_ros/pbvs --help"), cwd=workspace
    )


def test_a_wheel_carries_every_shipped_file(tmp_path):
    pip = sys.executable, "-m", "pip", "install", "--no-deps", "--ignore-installed"
    output(*pip, "--prefix", tmp_path / "prefix", checkout(tmp_path))
    (package,) = (tmp_path / "prefix").glob("**/*-packages/pbvs_ros")
    script = "from pbvs_ros.config.files import shipped; print(shipped(''))"
    config = output(sys.executable, "-c", script, cwd=package.parent).strip()
    assert config.startswith(str(tmp_path / "prefix"))
    files = [file.relative_to(ROOT / "config") for file in (ROOT / "config").rglob("*.*")]
    assert files and all(os.path.isfile(f"{config}/{file}") for file in files)


@needs_launch
@pytest.mark.ros
@pytest.mark.parametrize("file", ["sim.launch.py robot:=afma6", "pbvs.launch.py config:=cell.yaml"])
def test_ros2_launch_servos(workspace, bench, tmp_path, file):
    write_cell(tmp_path)
    if "config" in file:
        bench.start_outside()
    launch = bench.start(*sourced(workspace, f"ros2 launch -n pbvs_ros {file}"), cwd=tmp_path)
    bench.start_servoing()
    bench.wait_for_state("converged")
    launch.send_signal(signal.SIGINT)
    assert launch.wait(20) == 0


@pytest.mark.ros
def test_tf2_finds_the_target_in_the_camera(bench):
    tf2_ros = pytest.importorskip("tf2_ros", reason="needs ROS 2's tf2_ros")
    from rclpy.time import Time
    from support.bench import PBVS

    from pbvs_ros.geometry.messages import read_pose
    from pbvs_ros.sim.scenario import cell_file

    buffer = tf2_ros.Buffer()
    listener = tf2_ros.TransformListener(buffer, bench.node)
    simulator = sys.executable, "-m", "pbvs_ros.nodes", "simulated_cell"
    bench.start(*simulator, "--ros-args", "--params-file", cell_file("pa10"))
    bench.start(*PBVS, "up", "--config", cell_file("pa10"))
    bench.start_servoing()
    bench.wait_for_state("converged")
    found = listener.buffer.lookup_transform("wrist_optical_frame", "pbvs_target", Time()).transform
    assert_near(read_pose(found.translation, found.rotation), pose(z=0.35), 0.5, 0.2)
