"""The parameters of the cameras, the trackers and the estimators."""

from dataclasses import dataclass

from pbvs_ros.config.schema import parameter
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array


@dataclass(frozen=True)
class CameraSettings:
    image_topic: str = parameter("/camera/image_raw", "Topic of an Image or a CompressedImage.")
    info_topic: str = parameter("", "CameraInfo topic. Default: camera_info beside the images.")
    depth_topic: str = parameter(
        "", "Depth images, 16-bit in millimetres or float in metres, plain or as compressedDepth."
    )
    depth_info_topic: str = parameter(
        "",
        "CameraInfo topic of the depth, which aligned depth does not need. Default: camera_info "
        "beside the depth images.",
    )
    calibration: str = parameter(
        "",
        "File with the camera's intrinsics. It is used in place of the CameraInfo topic.",
        is_path=True,
    )
    parent_frame: str = parameter(
        "",
        "Frame that the camera is mounted on. If xyz and quaternion_xyzw are not given, the mount "
        "is read from tf.",
    )
    xyz: tuple[float, ...] = parameter(
        (), "Origin of the optical frame in parent_frame (m).", float, length=3, low=-50, high=50
    )
    quaternion_xyzw: tuple[float, ...] = parameter(
        (), "Orientation of the optical frame in parent_frame.", float, length=4
    )
    time_offset: float = parameter(
        0.0,
        "Added to an image's stamp to get its exposure time (s). It is negative if the stamps are "
        "late.",
        low=-2,
        high=2,
    )
    measure_delay: bool = parameter(
        True, "Measure any remaining latency of the stamps while the arm moves, and correct it."
    )
    image: str = parameter(
        "auto",
        "Whether the images are raw (K and D apply) or rectified (P applies). auto: rectified if "
        "the topic's name contains image_rect.",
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
        20.0,
        "Minimum contrast between a dot and its background, in grey levels out of 255.",
        low=2,
        high=250,
    )
    max_error: float = parameter(
        0.02,
        "Maximum RMS reprojection error of the dots, as a fraction of the target's size in the "
        "image.",
        low=0.001,
        high=0.1,
    )


@dataclass(frozen=True)
class AppearanceSettings:
    backend: str = parameter(
        "cpu",
        "Whether vvs_wls and vvs_hybrid render the mesh on the CPU or with OpenGL.",
        choices=("cpu", "opengl"),
    )
    min_support: float = parameter(
        0.45,
        "How much evidence is needed to detect a mesh. 0.9 asks for twice as much as the default.",
        low=0.05,
        high=0.95,
    )


@dataclass(frozen=True)
class FilterSettings:
    pixel_noise: float = parameter(
        0.3,
        "Measurement noise of a feature (px). The adaptive filters start from it, and then "
        "measure it.",
        low=0.001,
        high=20,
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
        "Process noise: the random change of the target's velocity in one second (m/s). The "
        "adaptive filters start from it, and then measure it.",
        low=0,
        high=100,
    )
    angular_noise: float = parameter(
        0.5, "Process noise of the target's angular velocity (rad/s).", low=0, high=100
    )
    window: int = parameter(
        20, "Number of frames over which the adaptive filters measure noise.", low=2, high=1000
    )
    iterations: int = parameter(
        10, "Maximum number of iterations in an update of iekf or iaekf.", low=1, high=100
    )
    settled: float = parameter(
        0.03,
        "The iterations stop when a step is smaller than this many standard deviations.",
        low=0,
        high=10,
    )
    update: str = parameter(
        "standard",
        "Form of the iterated update. printed is equation (22) of Janabi-Sharifi and Marey, which "
        "drops the prior.",
        choices=("standard", "printed"),
    )
    adaptation: str = parameter(
        "matched",
        "How aekf and iaekf measure Q and R: by covariance matching, or as printed in equations "
        "(19) to (28) of Janabi-Sharifi and Marey.",
        choices=("matched", "printed"),
    )
    fading: int = parameter(
        5, "Fading memory η of equation (28), if filter.adaptation is printed.", low=0, high=100
    )
    orientation: str = parameter(
        "rotation_error",
        "How the Kalman filters represent orientation.",
        choices=("rotation_error", "quaternion", "roll_pitch_yaw"),
    )
    features: str = parameter(
        "mixed",
        "How a polyhedron is measured: by its corners and dots (points), its edges (segments), or "
        "both (mixed).",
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
        "Maximum number of features measured over all cameras, at least 4. 0: no limit.",
        low=0,
        high=1000,
    )
    coast: float = parameter(
        0.3, "How long an unseen target is predicted before it is lost (s).", low=0, high=10
    )


@dataclass(frozen=True)
class ExtractorSettings:
    camera: str = parameter(
        "", "Camera that this feature_extractor serves. pbvs up and the launch files set it."
    )


@dataclass(frozen=True)
class EpipolarSettings:
    particles: int = parameter(1000, "Number of particles of epipolar_pf.", low=50, high=100_000)
    lag: float = parameter(
        0.08,
        "Rough lag between a command and the arm's motion, for epipolar_pf (s).",
        low=0,
        high=2,
    )
