"""Writing a bag's messages as nested dictionaries, with zeros for what is left out."""

import numpy as np
from rosbags.interfaces import Nodetype

from pbvs_ros.geometry import se3
from pbvs_ros.recording.bags.reader import ros2_types
from pbvs_ros.recording.bags.writer import BagWriter

STORE = ros2_types()
_DTYPES = {"float64": float, "float32": np.float32, "uint8": np.uint8}


def message(kind, **values):
    fields = {name: _value(node, values.get(name)) for name, node in STORE.fielddefs[kind][1]}
    return STORE.types[kind](**fields)


def _value(node, value):
    kind, detail = node
    if kind == Nodetype.NAME:
        return message(detail, **(value or {}))
    if kind == Nodetype.BASE:
        return value or ("" if detail[0] == "string" else 0)
    item, length = detail
    if item[0] == Nodetype.BASE and item[1][0] in _DTYPES:
        zeros = np.zeros(length if kind == Nodetype.ARRAY else 0)
        return np.array(zeros if value is None else value, _DTYPES[item[1][0]]).ravel()
    return [_value(item, entry) for entry in value or ()]


def header(time, frame="optical"):
    sec, nanosec = divmod(round(time * 1e9), 10**9)
    return {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": frame}


def pose_fields(pose, keys=("position", "orientation")):
    parts = zip("xyz", pose[:3, 3], strict=True), zip("xyzw", se3.quaternion(pose), strict=True)
    return dict(zip(keys, map(dict, parts), strict=True))


def transform(time, parent, child, pose):
    step = pose_fields(pose, ("translation", "rotation"))
    item = {"header": header(time, parent), "child_frame_id": child, "transform": step}
    return message("tf2_msgs/msg/TFMessage", transforms=[item])


def write_bag(folder, records):
    """`records` are the time of recording, the topic and the message, in any order."""
    known = set()
    with BagWriter(folder) as bag:
        for time, topic, item in sorted(records, key=lambda record: record[0]):
            if topic not in known:
                bag.add_topic(topic, item.__msgtype__)
                known.add(topic)
            bag.write(topic, time, bytes(STORE.serialize_cdr(item, item.__msgtype__)))
    return folder
