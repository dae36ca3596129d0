"""Time to find each printed pattern in a rendered 640×480 image, and to follow it."""

import time
from pathlib import Path

from pbvs_ros.process import configure_libraries

TARGETS = {
    "one marker": "{kind: markers, dictionary: APRILTAG_36h11, markers: [{id: 8, size: 0.08}]}",
    "9×6 chessboard": "{kind: chessboard, corners: [9, 6], square: 0.018}",
    "7×5 ChArUco": """{kind: charuco, dictionary: 5X5_100, squares: [7, 5], square: 0.028,
        marker: 0.02}""",
    "7×5 circles": "{kind: circle_grid, circles: [7, 5], spacing: 0.025}",
}


def main() -> None:
    configure_libraries()
    import numpy as np
    import yaml

    from pbvs_ros.config.settings import Cell
    from pbvs_ros.config.target_file import read_target
    from pbvs_ros.geometry import se3
    from pbvs_ros.geometry.camera import Camera
    from pbvs_ros.sim.render import Renderer
    from pbvs_ros.sim.scenario import Optics
    from pbvs_ros.vision.trackers import compile_kernels, create_tracker

    optics = Optics()
    camera = Camera(640, 480, optics.focal, optics.focal, *optics.centre, optics.distortion)
    print(f"{'target':16}{'find ms':>9}{'follow ms':>11}{'ratio':>7}")
    for name, text in TARGETS.items():
        target = read_target(yaml.safe_load(text), Path(name))
        compile_kernels(target)
        renderer, follower = Renderer(optics, target), create_tracker(target, Cell())
        motion = np.array([0.05, 0.03, 0.05, 0.3, -0.2, 0.8])
        start = se3.pose((0, 0, 0.45) - target.centre)
        images = [renderer.render([se3.plus(start, np.sin(n / 15) * motion)]) for n in range(60)]
        medians = []
        for trackers in ([create_tracker(target, Cell()) for _ in images], [follower] * 60):
            times = []
            for frame, (tracker, image) in enumerate(zip(trackers, images, strict=True)):
                began = time.process_time()
                assert tracker.track(image, frame / 30, camera)
                times.append(1e3 * (time.process_time() - began))
            medians.append(np.median(times))
        find, follow = medians
        print(f"{name:16}{find:9.1f}{follow:11.2f}{follow / find:7.2f}")


if __name__ == "__main__":
    main()
