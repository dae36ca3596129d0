"""Estimators by name: ours, and those of other packages."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import entry_points

from pbvs_ros.errors import InputError, suggestion
from pbvs_ros.estimation.interface import Estimator, Setup
from pbvs_ros.estimation.kalman import KalmanFilter
from pbvs_ros.estimation.posit import posit, refined_posit
from pbvs_ros.estimation.single_frame import SingleFrame
from pbvs_ros.geometry import pnp

ENTRY_POINT_GROUP = "pbvs_ros.estimators"


def _epipolar_filter(setup: Setup) -> Estimator:
    from pbvs_ros.estimation.epipolar.estimator import EpipolarFilter

    return EpipolarFilter(setup)


def _virtual_servo(setup: Setup, is_hybrid: bool) -> Estimator:
    from pbvs_ros.estimation.appearance.estimator import VirtualServo  # only its users load it

    return VirtualServo(setup, is_hybrid)


_BUILT_IN: dict[str, Callable[[Setup], Estimator]] = {
    "iaekf": partial(KalmanFilter, iterated=True, adaptive=True),
    "ekf": partial(KalmanFilter, iterated=False, adaptive=False),
    "aekf": partial(KalmanFilter, iterated=False, adaptive=True),
    "iekf": partial(KalmanFilter, iterated=True, adaptive=False),
    "posit": partial(SingleFrame, plain=posit, refined=refined_posit),
    "epnp": partial(SingleFrame, plain=pnp.epnp, refined=pnp.solve),
    "epipolar_pf": _epipolar_filter,
    "vvs_wls": partial(_virtual_servo, is_hybrid=False),
    "vvs_hybrid": partial(_virtual_servo, is_hybrid=True),
}


def estimator_names() -> list[str]:
    """The names that the `estimator` parameter accepts."""
    return list(dict.fromkeys([*_BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names)]))


def create_estimator(name: str, setup: Setup) -> Estimator:
    """A new estimator of the kind that `name` says, in any letter case."""
    if name.lower() in _BUILT_IN:
        return _BUILT_IN[name.lower()](setup)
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
