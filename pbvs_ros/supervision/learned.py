"""What the controller has learned of its cell, as values on /diagnostics, which `doctor` reads."""

import math

from pbvs_ros.supervision.controller import Controller

ARM_LAG, ARM_SHARE = "arm lag (ms)", "share of a twist that the arm makes"
OSCILLATION, RESOLUTION = "oscillation", "resolution (mm)"
UNSEEN_TILT, ACCURACY = "tilt that cannot be seen (deg)", "position accuracy (mm)"


def learned(controller: Controller) -> dict[str, str]:
    servo, convergence = controller.servo, controller.convergence
    values = {"gain (1/s)": f"{servo.gain:.1f}"}
    if servo.response.is_known:
        values[ARM_LAG] = f"{1e3 * servo.lag:.0f}"
        values[ARM_SHARE] = f"{servo.response.shares.min():.2f}"
    if swing := servo.schedule.oscillation:
        values[OSCILLATION] = str(swing)
    if len(servo.history):
        values["target moves"] = str(servo.motion.is_moving.any()).lower()
        if servo.uncertainty.visibility[1].min() < 0.5:
            values[UNSEEN_TILT] = f"{2 * math.degrees(servo.uncertainty.deviations[1].max()):.1f}"
    if convergence.resolution[0]:
        values[RESOLUTION] = f"{1e3 * convergence.resolution[0]:.2f}"
    if convergence.accuracy and controller.supervisor.is_enabled:
        distance, angle = convergence.accuracy
        values[ACCURACY] = f"{1e3 * distance:.2f}"
        values["angle accuracy (deg)"] = f"{math.degrees(angle):.3f}"
    return values
