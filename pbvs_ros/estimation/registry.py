"""Estimators by name: ours, and those of other packages."""

from collections.abc import Callable
from importlib import import_module
from importlib.metadata import entry_points

from pbvs_ros.config.targets.detected import DetectedTarget
from pbvs_ros.errors import InputError, suggestion
from pbvs_ros.estimation.interface import Estimator, Setup

ENTRY_POINT_GROUP = "pbvs_ros.estimators"

# Module, factory and switches. A module is loaded only when its estimator is chosen.
_BUILT_IN: dict[str, tuple[str, str, dict[str, bool]]] = {
    "iaekf": ("kalman.filter", "KalmanFilter", {"iterated": True, "adaptive": True}),
    "ekf": ("kalman.filter", "KalmanFilter", {"iterated": False, "adaptive": False}),
    "aekf": ("kalman.filter", "KalmanFilter", {"iterated": False, "adaptive": True}),
    "iekf": ("kalman.filter", "KalmanFilter", {"iterated": True, "adaptive": False}),
    "posit": ("single_frame.estimator", "posit_estimator", {}),
    "epnp": ("single_frame.estimator", "epnp_estimator", {}),
    "epipolar_pf": ("epipolar.estimator", "EpipolarFilter", {}),
    "vvs_wls": ("appearance.estimator", "VirtualServo", {"is_hybrid": False}),
    "vvs_hybrid": ("appearance.estimator", "VirtualServo", {"is_hybrid": True}),
}
# What the same names mean for a detected target.
_FOR_DETECTIONS = {
    name: ("detected.estimator", "DetectionFilter", switches)
    for names, switches in (
        (("iaekf", "aekf"), {}),
        (("ekf", "iekf"), {"adaptive": False}),
        (("posit", "epnp"), {"filtered": False}),
    )
    for name in names
}


def estimator_names() -> list[str]:
    """The names that the `estimator` parameter accepts."""
    return list(dict.fromkeys([*_BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names)]))


def create_estimator(name: str, setup: Setup) -> Estimator:
    """A new estimator of the kind that `name` says, in any letter case."""
    is_detected = isinstance(setup.target, DetectedTarget)
    if name.lower() in _BUILT_IN:
        if is_detected and name.lower() not in _FOR_DETECTIONS:
            raise InputError(f'estimator "{name}" takes no detector\'s poses. Choose iaekf.')
        module, member, switches = (_FOR_DETECTIONS if is_detected else _BUILT_IN)[name.lower()]
        built_in: Callable[..., Estimator] = getattr(
            import_module(f".{module}", __package__), member
        )
        return built_in(setup, **switches)
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        if entry.name.lower() == name.lower():
            try:
                factory: Callable[[Setup], Estimator] = entry.load()
            except (ImportError, AttributeError) as error:
                raise InputError(
                    f'estimator "{name}" cannot be loaded ({error}). Reinstall its package.'
                ) from None
            return factory(setup)
    raise InputError(f'estimator "{name}" is not known. {suggestion(name, estimator_names())}')
