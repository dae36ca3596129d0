"""The parameters of the cameras, the trackers and the estimators."""

from dataclasses import dataclass

from pbvs_ros.config.schema import parameter
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array


@dataclass(frozen=True)
class CameraSettings:
    image_topic: str = parameter(
        "/camera/image_raw", "Image topic. A name that ends in /compressed is a CompressedImage."
    )
    info_topic: str = parameter("", "CameraInfo topic. Default: camera_info beside the images.")
    depth_topic: str = parameter(
        "",
        "Depth images, 16-bit in millimetres or float in metres. A name that ends in "
        "/compressedDepth is a CompressedImage.",
    )
    depth_info_topic: str = parameter(
        "",
        "Their CameraInfo, which aligned depth can do without. Default: camera_info beside them.",
    )
    calibration: str = parameter("", "A camera_info YAML file. Wins over the topic.", is_path=True)
    parent_frame: str = parameter(
        "", "Frame in which xyz and quaternion_xyzw place the camera. Without them, tf does."
    )
    xyz: tuple[float, ...] = parameter(
        (), "Origin of the optical frame in parent_frame (m).", float, length=3, low=-50, high=50
    )
    quaternion_xyzw: tuple[float, ...] = parameter(
        (), "Orientation of the optical frame in parent_frame.", float, length=4
    )
    time_offset: float = parameter(
        0.0, "Added to an image's stamp to get its exposure time (s).", low=-2, high=2
    )
    measure_delay: bool = parameter(
        True, "Measure what is left of the stamps' delay from the arm's motion, and correct it."
    )
    image: str = parameter(
        "auto",
        "A raw image takes K and D; a rectified one takes P. auto: rectified if the topic's name "
        "holds image_rect.",
        choices=("auto", "raw", "rectified"),
    )
    publish_mount: bool = parameter(
        True, "Send the mount on /tf_static, unless the optical frame already has a parent."
    )

    @property
    def parent_M_camera(self) -> Array | None:
        return se3.pose(self.xyz, self.quaternion_xyzw) if self.xyz else None

    @property
    def is_rectified(self) -> bool:
        return "image_rect" in self.image_topic if self.image == "auto" else self.image != "raw"

    @property
    def is_compressed(self) -> bool:
        return self.image_topic.endswith(("/compressed", "/compressedDepth"))

    @property
    def camera_info_topic(self) -> str:
        plain = self.image_topic.rpartition("/")[0] if self.is_compressed else self.image_topic
        folder, slash, _ = plain.rpartition("/")
        return self.info_topic or f"{folder}{slash}camera_info"

    @property
    def of_depth(self) -> "CameraSettings":
        """The depth images, as those of a camera of their own."""
        return CameraSettings(image_topic=self.depth_topic, info_topic=self.depth_info_topic)


@dataclass(frozen=True)
class DotSettings:
    min_contrast: float = parameter(
        20.0, "Least difference between a dot and its ground (grey levels of 255).", low=2, high=250
    )
    max_error: float = parameter(
        0.02,
        "Greatest RMS misfit of the dots to the model, as a share of the target's size in the "
        "image.",
        low=0.001,
        high=0.1,
    )


@dataclass(frozen=True)
class AppearanceSettings:
    backend: str = parameter(
        "cpu", "Where vvs_wls and vvs_hybrid render and compare.", choices=("cpu", "opengl")
    )
    min_support: float = parameter(
        0.45,
        "Scales the evidence that finds a mesh: 0.9 asks for twice the default's.",
        low=0.05,
        high=0.95,
    )


@dataclass(frozen=True)
class FilterSettings:
    pixel_noise: float = parameter(
        0.3, "Noise of a feature (px). Adaptive filters only start from it.", low=0.001, high=20
    )
    pixel_bias: float = parameter(
        0.06,
        "Error of a feature that stays the same from frame to frame (px). It is added to the "
        "published covariance.",
        low=0.001,
        high=20,
    )
    linear_noise: float = parameter(
        0.1,
        "Random change of the target's velocity in one second (m/s). Adaptive filters only start "
        "from it.",
        low=0,
        high=100,
    )
    angular_noise: float = parameter(
        0.5, "The same for its angular velocity (rad/s).", low=0, high=100
    )
    window: int = parameter(20, "Frames over which noise is measured.", low=2, high=1000)
    iterations: int = parameter(10, "Most iterations of iekf and iaekf.", low=1, high=100)
    settled: float = parameter(
        0.03, "Iteration stops at a step of fewer standard deviations than this.", low=0, high=10
    )
    update: str = parameter(
        "standard",
        "printed is the paper's iteration (22), which forgets the prior.",
        choices=("standard", "printed"),
    )
    adaptation: str = parameter(
        "matched",
        "How aekf and iaekf measure Q and R. printed is the paper's (19)-(28).",
        choices=("matched", "printed"),
    )
    fading: int = parameter(5, "η of the printed adaptation's fading memory (28).", low=0, high=100)
    orientation: str = parameter(
        "rotation_error",
        "Coordinates of the orientation in the filter.",
        choices=("rotation_error", "quaternion", "roll_pitch_yaw"),
    )
    features: str = parameter(
        "mixed",
        "How a polyhedron is measured: by its edges, its corners and dots, or both.",
        choices=("mixed", "points", "segments"),
    )
    recover: bool = parameter(
        True,
        "Gate outliers, allow for manoeuvres, and restart a filter that has gone wrong. Switch it "
        "off only to study the bare filters.",
    )
    refine: bool = parameter(
        True, "epnp and posit end with a descent to the least reprojection error."
    )
    gate: float = parameter(
        5.0, "Standard deviations beyond which a feature is an outlier.", low=2, high=1000
    )
    budget: int = parameter(
        0,
        "Most features measured over all cameras together, at least 4. 0: no limit.",
        low=0,
        high=1000,
    )
    coast: float = parameter(
        0.3, "How long an unseen target is predicted before it is lost (s).", low=0, high=10
    )


@dataclass(frozen=True)
class ExtractorSettings:
    camera: str = parameter("", "Camera that this feature_extractor serves. Launchers set it.")


@dataclass(frozen=True)
class EpipolarSettings:
    particles: int = parameter(1000, "Particles of epipolar_pf.", low=50, high=100_000)
    lag: float = parameter(
        0.08, "Rough time by which the arm's motion trails its command (s).", low=0, high=2
    )
