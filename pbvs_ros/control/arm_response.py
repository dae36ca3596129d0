"""How the arm answers its commands, measured while it moves; and where it is bound for.

The model is a dead time, a first-order lag, and for an arm that takes velocities, the share of them
that it makes. Every candidate runs all the time, so a change of mind leaves no trace of the last.
"""

import math

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.se3 import Array

_STEP = 0.01  # seconds
_DEAD_TIMES = _STEP * np.arange(27)
_TIME_CONSTANTS = np.array([0.004, 0.015, 0.03, 0.05, 0.08, 0.12, 0.16, 0.21])
_LAGS = _DEAD_TIMES[:, None] + _TIME_CONSTANTS
_ASSUMED = 0.08  # seconds of lag until the arm has moved; too long a guess only slows it
_SMOOTHING = 0.25  # seconds over which the encoders overrule the model
_HISTORY = 60  # steps, which cover the longest dead time and an old joint state
_SCALES = np.array([1.0, 0.3])  # metres that a metre and a radian count as
_SOME, _ENOUGH, _MEMORY = 0.002, 0.01, 0.3  # metres of travel: to judge, to be sure, to forget
_RECOVERY = 1.5  # seconds after which an arm that was slowed has caught up
_SILENCE = 0.2  # seconds without a report after which only the measured arm is believed
_SHARES = (0.25, 1.2)


class ArmResponse:
    """Hears the generator's `Odometer`, and the measured tip."""

    def __init__(self, takes_velocities: bool) -> None:
        self.share = np.ones(2)  # of a linear and of an angular command
        self.slowed = -math.inf  # when something, such as a speed slider, last held the arm back
        self._takes_velocities, self._travel = takes_velocities, 0.0
        self._best = _nearest(_ASSUMED)
        self._products = np.zeros((2, *_LAGS.shape, 2))  # model², and model × measured, by half
        self.restart()

    @property
    def lag(self) -> float:
        """Seconds from the generator's tick to the arm's following it."""
        return float(_LAGS[self._best])

    @property
    def is_known(self) -> bool:
        return self._travel > _ENOUGH

    @property
    def is_streaming(self) -> bool:
        return math.isfinite(self._reported)

    def restart(self) -> None:
        """Forget where the arm is, but not how it answers."""
        self._reported, self._sum, self._rate = -math.inf, np.zeros(6), np.zeros(6)
        self._time, self._lagged = -math.inf, np.zeros((_HISTORY, len(_TIME_CONSTANTS), 6))
        self._measured = -math.inf
        self._tip, self._models = np.eye(4), np.zeros((*_LAGS.shape, 6))
        self._recent, self._recent_models = np.zeros(6), np.zeros((*_LAGS.shape, 6))

    def hear(self, executed: tuple[float, ...], now: float) -> None:
        total, rate = np.array(executed).reshape(2, 6)
        if not -_STEP <= now - self._reported < 0.5:
            self.restart()
            self._lagged[:], self._time = total, now
        decay = np.exp(-_STEP / _TIME_CONSTANTS)[:, None]
        while self._time + _STEP <= now:
            self._time += _STEP
            back = (now - self._time + _STEP / 2) / max(now - self._reported, _STEP)
            command = total + min(back, 1.0) * (self._sum - total)
            self._lagged[1:] = self._lagged[:-1]
            self._lagged[0] = command + decay * (self._lagged[1] - command)
        self._reported, self._sum, self._rate = now, total, rate

    def destination(self, time: float) -> Array | None:
        """Where the tip will be once it has made what is commanded up to `time`, if known."""
        if not (abs(time - self._measured) < 0.5 and abs(time - self._reported) < _SILENCE):
            return None
        commanded = self._sum + min(time - self._reported, 0.1) * self._rate
        pending = commanded - self._models[self._best] + self._recent_models[self._best]
        return se3.plus(self._tip, np.repeat(self.share, 3) * pending - self._recent)

    def measure(
        self, base_M_tip: Array, time: float, given_lag: float | None, is_slowed: bool
    ) -> None:
        """Take the measured tip. A `given_lag` is not questioned, and a slowed arm shows none."""
        if not abs(time - self._reported) < 0.3 or 0 <= (interval := time - self._measured) < 0.02:
            return
        models = self._predictions(time)
        if 0 < interval < 0.5:
            fading = math.exp(-interval / _SMOOTHING)
            self._recent = fading * (self._recent + se3.minus(base_M_tip, self._tip))
            self._recent_models = fading * (self._recent_models + models - self._models)
            self.slowed = time if is_slowed else self.slowed
            if abs(time - self.slowed) > _RECOVERY:
                self._fit(interval, given_lag)
        self._measured, self._tip, self._models = time, base_M_tip, models

    def _predictions(self, time: float) -> Array:
        """Each candidate's tip at `time`, in the odometer's terms."""
        back = (self._time - time + _DEAD_TIMES) / _STEP
        rows = np.clip(np.floor(back).astype(int), 0, _HISTORY - 2)
        fraction = np.clip(back - rows, -6.0, 1.0)[:, None, None]
        return np.asarray((1 - fraction) * self._lagged[rows] + fraction * self._lagged[rows + 1])

    def _fit(self, interval: float, given_lag: float | None) -> None:
        models = self._recent_models.reshape(*_LAGS.shape, 2, 3) * _SCALES[:, None]
        measured = self._recent.reshape(2, 3) * _SCALES[:, None]
        travel = float(np.linalg.norm(models[0, 0])) * interval / _SMOOTHING
        if travel < 0.003 * interval:  # so slow an arm shows its friction, not its lag
            return
        self._travel += travel
        self._products *= math.exp(-travel / _MEMORY)
        self._products += interval * np.array([models * models, models * measured]).sum(axis=-1)
        squares, crosses = self._products
        shares = np.ones_like(squares)
        if self._takes_velocities and self.is_known:
            doubt = 0.02 * squares.sum(axis=-1, keepdims=True) + 1e-7
            shares = np.clip((crosses + doubt) / (squares + doubt), *_SHARES)
        costs = (shares * (shares * squares - 2 * crosses)).sum(axis=-1)
        if given_lag is not None:
            costs[np.abs(_LAGS - given_lag) > np.abs(_LAGS - given_lag).min() + _STEP / 2] = np.inf
        if self._travel > _SOME:
            self._best = np.unravel_index(costs.argmin(), costs.shape)
            self.share = shares[self._best]


def _nearest(lag: float) -> tuple[np.intp, ...]:
    misfits = np.abs(_DEAD_TIMES[:, None] - lag / 2) + np.abs(_TIME_CONSTANTS - lag / 2)
    return np.unravel_index(misfits.argmin(), misfits.shape)
