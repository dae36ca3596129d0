"""The target file that `pbvs init` writes for a detector that is on the network."""

import json
import re

from pbvs_ros.diagnosis.survey import Graph
from pbvs_ros.vision.detections import TYPES

_ARRAY = "/Detection3DArray"  # only detectors publish it
# Arms, RViz and we ourselves publish poses too.
_OF_DETECTORS = re.compile(  # "stage" and "voltage" are no tags
    r"detect|tag(?!e)|marker|aruco|object|part|dope|foundation", re.IGNORECASE
)
_NOT_DETECTORS = re.compile(r"^/pbvs/|goal|initial|clicked|current|tcp|command|target_frame")


def draft_target(graph: Graph) -> str:
    """The file of a detected target; empty if no detector is on the network."""
    topics = [t for kind in TYPES[::-1] for t in graph.topics(kind) if not _NOT_DETECTORS.search(t)]
    named = [t for t in topics if _OF_DETECTORS.search(t) or t in graph.topics(_ARRAY)]
    found = [f"topic: {json.dumps(topic)}" for topic in named]
    found += [f"frame: {json.dumps(f)}" for f in sorted(graph.frames) if _OF_DETECTORS.search(f)]
    if not (found or graph.images()):
        found = [f"topic: {json.dumps(topic)}" for topic in topics]
    if not found:
        return ""
    lines = ["# Written by `pbvs init`. See docs/detectors.md.", "kind: detected", found[0]]
    return "\n".join([*lines, *(f"# also found: {line}" for line in found[1:8]), ""])
