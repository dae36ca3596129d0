"""The fields of `vision_msgs/Detection3DArray`, as every distribution since Humble has them."""

VISION_MSGS = {
    "ObjectHypothesis": "string class_id; float64 score",
    "ObjectHypothesisWithPose": (
        "vision_msgs/ObjectHypothesis hypothesis; geometry_msgs/PoseWithCovariance pose"
    ),
    "BoundingBox3D": "geometry_msgs/Pose center; geometry_msgs/Vector3 size",
    "Detection3D": (
        "std_msgs/Header header; vision_msgs/ObjectHypothesisWithPose[] results; "
        "vision_msgs/BoundingBox3D bbox; string id"
    ),
    "Detection3DArray": "std_msgs/Header header; vision_msgs/Detection3D[] detections",
}
