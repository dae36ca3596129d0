"""Checks of a camera's depth: that it comes, is paired and placed, and agrees with the target."""

from collections.abc import Iterator

import numpy as np

from pbvs_ros.config.names import resolve_topic
from pbvs_ros.config.settings import Cell
from pbvs_ros.config.targets.target import Target
from pbvs_ros.diagnosis.survey import Finding, Survey, fail, ok, warn
from pbvs_ros.estimation import View
from pbvs_ros.geometry import pnp, se3

DEPTH_VIEWS = 30  # the first views of a survey, which are given their depth
_PAIRED, _FILLED = 0.8, 0.3  # least shares: of the images that get depth, and of its pixels
_AGREEMENT = 0.05  # share of the distance


def check_depth(
    cell: Cell, name: str, survey: Survey, target: Target, namespace: str
) -> Iterator[Finding]:
    if not (topic := cell.camera[name].depth_topic):
        return
    subject, topic = f"{name} depth", resolve_topic(topic, namespace)
    views = survey.views[name][:DEPTH_VIEWS]
    if not survey.streams[topic].stamps:
        others = ", ".join(t for t in survey.graph.images() if "depth" in t and t != topic)
        remedy = f"Set camera.{name}.depth_topic to one of: {others}." if others else ""
        yield fail(subject, f"nothing comes on {topic}", remedy or "Switch it on in the driver.")
        return
    paired = [view for view in views if view.depth]
    problem = survey.problems.get(subject, "it comes late, or its stamps are old")
    if len(paired) < _PAIRED * len(views):
        fact = f"{len(paired)} of {len(views)} images get it: {problem.rstrip('.')}"
        yield (warn if paired else fail)(subject, fact, "See docs/depth.md.")
    if not (paired and (depth := paired[-1].depth)):
        return
    filled, size = float(np.mean(depth.metres > 0)), f"{depth.camera.width}×{depth.camera.height}"
    apart = np.linalg.norm(depth.colour_M_depth[:3, 3])
    place = f"{1e3 * apart:.0f} mm from the images" if apart > 0.002 else "aligned to the images"
    if filled < _FILLED:
        remedy = (
            "Move beyond the sensor's least range, and check that 16-bit depth is in millimetres."
        )
        yield warn(subject, f"{100 * (1 - filled):.0f} % of it is holes", remedy)
    else:
        yield ok(subject, f"{size}, {place}, with {100 * (1 - filled):.0f} % holes")
    ratios = [ratio for view in paired[-5:] if (ratio := _ratio(view, target))]
    if ratios and abs((ratio := np.median(ratios)) - 1) > _AGREEMENT:
        fact = f"it puts the target {ratio:.2f} times as far away as the images do"
        yield warn(subject, fact, "Check the target's size, the depth's unit and its alignment.")


def _ratio(view: View, target: Target) -> float | None:
    """Of the depth at the target's features, to the distance that their pose gives."""
    if not (view.depth and len(view.features) >= 4 and (fits := pnp.solve(view.sighting(target)))):
        return None
    pose = se3.inverse(view.depth.colour_M_depth) @ fits[0].camera_M_target
    points = se3.transform(pose, target.points[view.features.ids])
    ratios = view.depth.at(view.depth.camera.project(points)) / points[:, 2]
    return float(np.median(ratios[ratios > 0])) if (ratios > 0).any() else None
