"""What `replay.launch.py` plays, and the real `ros2 bag` where it is installed."""

import signal
import subprocess
import sys

import pytest
from support.bags import header, message, write_bag
from support.cells import write_cell
from support.ros_packages import needs_packages

from pbvs_ros.config.cell import load_cell
from pbvs_ros.errors import InputError
from pbvs_ros.nodes.bringup.claims import node_claim
from pbvs_ros.nodes.bringup.playback import play_command, recorded_config
from pbvs_ros.recording.bags.reader import BagReader

IMAGES = "/camera/image_raw"
PIPES = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
needs_bag = needs_packages("ros2bag", "rosbag2_storage_mcap", "ros2launch", "pbvs_ros")


def one_image(folder, topic=IMAGES):
    return write_bag(folder, [(1.0, topic, message("sensor_msgs/msg/Image", header=header(1.0)))])


def command(tmp_path, bag, rate="1"):
    return play_command(load_cell([write_cell(tmp_path)]), "/pbvs", bag, rate, loops=False)


def test_only_what_the_sensors_gave_is_played(tmp_path):
    words = command(tmp_path, one_image(tmp_path / "bag"))
    sensors = [IMAGES, "/camera/camera_info", "/joint_states", "/robot_description"]
    assert words[words.index("--topics") + 1 :] == [*sensors, "/tf", "/tf_static"]


def test_a_bag_without_metadata_is_played_by_its_file(tmp_path):
    (one_image(bag := tmp_path / "bag") / "metadata.yaml").unlink()
    assert command(tmp_path, bag)[3] == str(bag / "bag.mcap")


def test_what_cannot_be_played_is_refused_with_its_cause(tmp_path):
    (tmp_path / "old.bag").write_text("#ROSBAG V2.0\n")
    good = one_image(tmp_path / "good")
    for bag, rate, words in [
        (tmp_path / "none", "1", "does not exist"),
        (tmp_path / "cell.yaml", "1", "is not a bag"),
        (tmp_path / "old.bag", "1", "ROS 1"),
        (one_image(tmp_path / "other", "/camera/image"), "1", 'Did you mean "/camera/image"'),
        *((good, rate, "positive number") for rate in ("0", "nan", "fast")),
    ]:
        with pytest.raises(InputError, match=words):
            command(tmp_path, bag, rate)
    with pytest.raises(InputError, match="config:="):
        recorded_config(good)


@pytest.mark.ros
def test_the_player_waits_for_every_node(bench):
    from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

    from pbvs_ros.nodes.tools.when_ready import when_ready

    reports = bench.node.create_publisher(DiagnosticArray, "/diagnostics", 10)
    player = bench.start(*when_ready(["/a", "/b"], [sys.executable, "-c", "exit(7)"]))
    bench.wait_for(lambda: reports.get_subscription_count() == 2)
    for name in ("/a", "/b"):
        assert player.poll() is None
        for _ in range(5):
            reports.publish(DiagnosticArray(status=[DiagnosticStatus(name=name)]))
            bench.pause(0.1)
    assert player.wait(20) == 7


def replay(bench, arguments):
    line = f"exec ros2 launch -n pbvs_ros replay.launch.py {arguments}"
    return bench.start("bash", "-c", line, cwd=bench.folder, text=True, **PIPES)


@needs_bag
@pytest.mark.ros
def test_no_replay_starts_beside_a_running_cell(bench, tmp_path):
    one_image(tmp_path / "bag")
    with node_claim("pbvs_controller", "/pbvs").take():
        launch = replay(bench, f"bag:=bag config:={write_cell(tmp_path)}")
        output = launch.communicate()[0]
    assert "process started" not in output
    assert launch.returncode and "already running" in output


def assert_replays(bench, bag, arguments=""):
    """Nearly every image gives a pose, and the launch ends by itself."""
    from nav_msgs.msg import Odometry

    reader = BagReader(bench.folder / bag)
    images = sum(reader.counts[topic] for topic in reader.topics(["Image"]))
    targets = bench.listen(Odometry, "/pbvs/target", 1000)
    launch = replay(bench, f"bag:={bag} rate:=0.5 {arguments}")
    bench.wait_for(lambda: launch.poll() is not None, 120)
    output = launch.communicate()[0]
    assert launch.returncode == 0 and "ERROR" not in output, output
    assert len(targets) > 0.8 * images > 10, output


@needs_bag
@pytest.mark.ros
@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_bag_of_ros2_bag_record_is_replayed(bench, tmp_path, storage):
    write_cell(tmp_path)
    bench.start_outside()
    flags = ["--all", "--storage", storage, "--output", "bag"]
    recorder = bench.start("ros2", "bag", "record", *flags, cwd=tmp_path, **PIPES)
    bench.wait_for(lambda: bench.node.count_subscribers(IMAGES))
    bench.pause(2.0)
    recorder.send_signal(signal.SIGINT)
    recorder.communicate()
    bench.finish_outside()
    assert_replays(bench, "bag", "config:=cell.yaml")


@needs_bag
@pytest.mark.ros
@pytest.mark.parametrize("compression", ["zstd", "jpeg"])
def test_ros2_bag_reads_and_plays_our_recording(bench, tmp_path, compression):
    bench.start_outside()
    up = bench.up(write_cell(tmp_path), "--record", tmp_path / "bag", "--compress", compression)
    bench.wait_for(lambda: bench.said("tracking") and bench.said("not enabled"))
    bench.pause(2.0)
    up.terminate()
    assert up.wait(20) == 0
    bench.finish_outside()
    info = subprocess.check_output(["ros2", "bag", "info", tmp_path / "bag"], text=True)
    assert f"{sum(BagReader(tmp_path / 'bag').counts.values())}\n" in info
    assert_replays(bench, "bag")
