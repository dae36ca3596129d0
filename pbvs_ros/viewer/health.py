"""Why the arm is not moving, in plain words, from the nodes' diagnostics."""

from dataclasses import dataclass

from pbvs_ros.viewer.snapshot import Status, Tone

CONTROLLER = "pbvs_controller"
_SILENCE = 3.0  # seconds; each node reports once a second
_HEADLINES = {  # by the label on the topic `state`
    "idle": (Tone.CALM, "Servoing is off until it is enabled"),
    "searching": (Tone.WARNING, "Enabled: the arm will move as soon as the target is seen"),
    "servoing": (Tone.ACTIVE, "Moving to the goal"),
    "converged": (Tone.GOOD, "At the goal: the arm follows if the target moves"),
    "lost": (Tone.WARNING, "Stopped until it is enabled again"),
    "fault": (Tone.FAULT, "Stopped by a fault, until it is enabled again"),
}


@dataclass(frozen=True)
class Report:
    """A node's diagnostic status. `arrival` is on a steady clock."""

    arrival: float
    is_well: bool
    message: str
    values: dict[str, str]


class Health:
    """The last report of each node, by its name within the cell's namespace."""

    def __init__(self) -> None:
        self.reports: dict[str, Report] = {}

    def is_enabled(self, now: float) -> bool | None:
        """None if the controller is not heard."""
        report = self._fresh(now).get(CONTROLLER)
        return None if report is None else report.values.get("enabled") != "false"

    def status(self, now: float) -> Status:
        fresh = self._fresh(now)
        reasons = [(name, "has fallen silent") for name in self.reports if name not in fresh]
        reasons += [
            (name, report.message)
            for name, report in sorted(fresh.items())
            if not report.is_well and name != CONTROLLER
        ]
        if (controller := fresh.get(CONTROLLER)) is None:
            return Status(Tone.WARNING, f"Waiting to hear from {CONTROLLER}", tuple(reasons))
        state = controller.values.get("state", "")
        tone, headline = _HEADLINES.get(state, (Tone.WARNING, state))
        if state == "lost" and self.is_enabled(now):
            headline = "Paused, but enabled: the arm may go on by itself"
        if reason := controller.message.removeprefix(state).removeprefix(": "):
            reasons.insert(0, (CONTROLLER, reason))
        if state == "servoing" and reasons:
            headline = "Servoing: the arm may move"
        return Status(tone, headline, tuple(reasons))

    def _fresh(self, now: float) -> dict[str, Report]:
        return {k: v for k, v in self.reports.items() if now - v.arrival < _SILENCE}
