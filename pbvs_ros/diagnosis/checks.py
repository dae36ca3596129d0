"""Which checks `pbvs doctor` makes of a cell, in the order in which it prints them."""

from collections.abc import Iterator

from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.config.targets.target import Target
from pbvs_ros.diagnosis import arm, camera, commands, depth, detector, response, topics
from pbvs_ros.diagnosis.survey import Finding, Survey, ok


def check_cell(
    cell: Cell, survey: Survey, target: Target, namespace: str, host: Finding | None = None
) -> Iterator[Finding]:
    """`host` is the finding of `arm.check_host`, which is made before the survey."""
    if isinstance(target, DetectedTarget):
        yield from detector.check_detector(cell, survey, target, namespace)
    else:
        for name in cell.cameras:
            yield from topics.check_images(cell, name, survey, namespace)
            yield from camera.check_camera(cell, name, survey, target)
            yield from depth.check_depth(cell, name, survey, target, namespace)
    if cell.has_arm:
        yield from topics.check_joint_states(cell, survey, namespace)
        yield from arm.check_joints(cell, survey)
        yield from commands.check_commands(cell, survey, namespace)
        yield from response.check_response(cell, survey)
    if host:
        yield host
    yield from arm.check_goal(cell, survey, target)
    for name, text in survey.reports.items():
        yield ok(name.rpartition("/")[2], f"says: {text}")
