"""What the running nodes have measured of the cell while it moved, and what to fix."""

from collections.abc import Iterator

from pbvs_ros.config.settings import Cell
from pbvs_ros.diagnosis.survey import Finding, Survey, ok, warn
from pbvs_ros.estimation.timing.camera_delays import DELAY, DOUBT
from pbvs_ros.supervision import learned

_LONG_LAG = 150.0  # milliseconds
_SMALL_SHARE = 0.8  # of each commanded twist that the arm makes
_COARSE = 0.6  # millimetres of resolution


def check_response(cell: Cell, survey: Survey) -> Iterator[Finding]:
    estimator, controller = (survey.values[node] for node in ("pose_estimator", "pbvs_controller"))
    for name, camera in cell.camera.items():
        late, doubt = (_number(estimator, key.format(name)) for key in (DELAY, DOUBT))
        if late:
            fact = f"its stamps are late by {late:.0f} ± {doubt or 0:.0f} ms, which is corrected"
            offset = f"camera.{name}.time_offset to {camera.time_offset - late / 1e3:.3f}"
            yield warn(f"{name} delay", fact, f"Set {offset}, so that it holds from the start.")
        elif doubt is not None:
            yield ok(f"{name} delay", f"its stamps are right to within {doubt:.0f} ms")
    yield from _check_arm(controller)
    if swing := controller.get(learned.OSCILLATION):
        fact, _, remedy = swing.partition(": ")
        yield warn("oscillation", f"the gains were lowered after {fact}", f"{remedy}.")
    if tilt := _number(controller, learned.UNSEEN_TILT):
        fact = f"the target is so small in the image that its tilt is known only to {tilt:.0f}°"
        yield warn("tilt", fact, "Use a larger target, come nearer, or view it from an angle.")


def _check_arm(values: dict[str, str]) -> Iterator[Finding]:
    if (lag := _number(values, learned.ARM_LAG)) is None:
        if values:
            yield ok("arm response", "not measured yet: enable one move, and run this again")
    elif lag > _LONG_LAG:
        remedy = "To follow moving targets better, shorten the driver's filter or look-ahead."
        yield warn("arm response", f"the arm follows a twist after {lag:.0f} ms", remedy)
    else:
        yield ok("arm response", f"the arm follows a twist after {lag:.0f} ms")
    if (share := _number(values, learned.ARM_SHARE)) is not None and share < _SMALL_SHARE:
        remedy = "Check the speed slider, and MoveIt Servo's scaling."
        yield warn("arm response", f"the arm makes {share:.0%} of each twist", remedy)
    if (resolution := _number(values, learned.RESOLUTION) or 0.0) > _COARSE:
        fact = f"the arm could not correct errors under {resolution:.1f} mm"
        yield warn("resolution", fact, "Look for backlash, friction or coarse encoders.")


def _number(values: dict[str, str], key: str) -> float | None:
    try:
        return float(values[key])
    except (KeyError, ValueError):
        return None
