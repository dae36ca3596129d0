"""A camera's mount as the user gets it: a parameter file, and the facts about it."""

from dataclasses import dataclass, field

import numpy as np

from pbvs_ros.calibration.solve import Calibration
from pbvs_ros.calibration.sources import listing
from pbvs_ros.config.parameter_file import parameter_text
from pbvs_ros.config.settings import FORMAT_VERSION
from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

SIGNATURE = "Written by `pbvs calibrate`."  # by which a later run knows the file


@dataclass(frozen=True, eq=False)
class Report:
    """`calibration` is None for an imported mount. `notes` are for the user."""

    camera: str
    parent_frame: str
    parent_M_camera: Array
    calibration: Calibration | None = None
    notes: list[str] = field(default_factory=list)
    lens: str = ""  # what was found of it, if it was calibrated too
    lens_file: str = ""

    def text(self) -> str:
        """A parameter file to give as a further `--config`, with the facts as comments."""
        values = {
            "parent_frame": self.parent_frame,
            "xyz": self.parent_M_camera[:3, 3].round(7).tolist(),
            "quaternion_xyzw": se3.quaternion(self.parent_M_camera).round(9).tolist(),
        }
        if self.calibration and self.calibration.time_offset is not None:
            values["time_offset"] = round(float(self.calibration.time_offset), 5)
        if self.lens_file:
            values["calibration"] = self.lens_file
        named = {f"camera.{self.camera}.{key}": value for key, value in values.items()}
        facts = [f"{name}: {value}" for name, value in self.facts().items()]
        lines = "\n".join([SIGNATURE, *facts, *self.notes]).splitlines()
        comments = "".join(f"# {line}\n" for line in lines)
        return comments + parameter_text({"format_version": FORMAT_VERSION} | named)

    def facts(self) -> dict[str, str]:
        facts = {
            "Camera": f"{self.camera}, in {self.parent_frame}",
            "Position": _numbers(1e3 * self.parent_M_camera[:3, 3], ".1f") + " mm",
            "Quaternion": _numbers(se3.quaternion(self.parent_M_camera), ".5f"),
        }
        if (result := self.calibration) is None:
            return facts
        facts["Camera"] += ", fixed" if result.is_fixed else ", on the arm"
        millimetres, degrees = 1e3 * result.deviations[:3], np.degrees(result.deviations[3:])
        facts["Uncertainty"] = f"{_numbers(millimetres, '.2f')} mm; {_numbers(degrees, '.3f')}°"
        facts["Time offset"] = "not measured; that needs a bag of brisk, continuous motion"
        if result.time_offset is not None:
            offset, deviation = 1e3 * result.time_offset, 1e3 * result.time_deviation
            facts["Time offset"] = f"{offset:+.1f} ± {deviation:.1f} ms"
        facts["Target scale"] = f"{result.scale:.4f} ± {result.scale_deviation:.4f}"
        facts["Target scale"] += ", applied" if result.is_rescaled else ", not applied"
        pixels, metres, radians = np.sqrt(np.mean(result.held_out[~result.is_outlier] ** 2, axis=0))
        held_out = f"{1e3 * metres:.2f} mm, {np.degrees(radians):.2f}° RMS"
        facts["Held-out error"] = held_out if np.isnan(pixels) else f"{pixels:.2f} px, {held_out}"
        outliers = [
            f"{result.names[i]} ({1e3 * result.held_out[i, 1]:.1f} mm off)"
            for i in np.flatnonzero(result.is_outlier)
        ]
        if self.lens:
            facts["Lens"] = f"{self.lens}; in {self.lens_file}"
        facts["Views used"] = f"{len(result.names) - len(outliers)} of {len(result.names)}"
        return facts | {"Outlier views": listing(outliers) or "none"}


def _numbers(values: Array, style: str) -> str:
    return ", ".join(format(value, style) for value in values)
