"""How the arm answers its commands, measured while it moves; and where it is bound for.

The model is a dead time, a first-order lag, and for an arm that takes velocities, the share of them
that it makes. Every candidate runs all the time, so a change of mind leaves no trace of the last.

The generator's `LagMeter` is another measurement, of the joints. It serves only to stop a blocked
arm, which the generator must do even if the controller is gone.
"""

import math

import numpy as np

from pbvs_ros.geometry import se3
from pbvs_ros.geometry.jit import kernel
from pbvs_ros.geometry.se3 import Array

_STEP = 0.01  # seconds
_DEAD_TIMES = _STEP * np.arange(27)
_TIME_CONSTANTS = np.array([0.004, 0.015, 0.03, 0.05, 0.08, 0.12, 0.16, 0.21])
_LAGS = _DEAD_TIMES[:, None] + _TIME_CONSTANTS
_ASSUMED = 0.08  # seconds of lag until the arm has moved; too long a guess only slows it
_SMOOTHING = 0.25  # seconds over which the encoders overrule the model
_HISTORY = 60  # steps, which cover the longest dead time and an old joint state
_LEVER = 0.3  # metres that a radian counts as
_SOME, _ENOUGH, _MEMORY = 0.002, 0.01, 0.3  # metres of travel: to judge, to be sure, to forget
_RECOVERY = 1.5  # seconds after which an arm that was slowed has caught up
_SILENCE = 0.2  # seconds without a report after which only the measured arm is believed
_LEAST, _MOST = 0.25, 1.2  # shares of a command that an arm can be found to make


class ArmResponse:
    """Hears the generator's `Odometer`, and the measured tip."""

    def __init__(self, takes_velocities: bool) -> None:
        self.shares = np.ones(6)  # of each part of a twist; the same for each half
        self.slowed = -math.inf  # when something, such as a speed slider, last held the arm back
        self._takes_velocities, self._travel = takes_velocities, 0.0
        half = _ASSUMED / 2
        self._best = _least(np.abs(_DEAD_TIMES[:, None] - half) + np.abs(_TIME_CONSTANTS - half))
        self._products = np.zeros((2, 2, *_LAGS.shape))  # model², and model × measured, by half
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
        self._measured, self._made = -math.inf, np.zeros(6)
        self._tip, self._models = np.eye(4), np.zeros((*_LAGS.shape, 6))
        self._recent, self._recent_models = np.zeros(6), np.zeros((*_LAGS.shape, 6))

    def hear(self, executed: tuple[float, ...], now: float) -> None:
        total, rate = np.array(executed[:6]), np.array(executed[6:])
        if not -_STEP <= now - self._reported < 0.5:
            self.restart()
            self._lagged[:], self._time = total, now
        while self._time + _STEP <= now:
            self._time += _STEP
            back = (now - self._time + _STEP / 2) / max(now - self._reported, _STEP)
            _push(self._lagged, total + min(back, 1.0) * (self._sum - total))
        self._reported, self._sum, self._rate = now, total, rate

    def destination(self, time: float) -> Array | None:
        """Where the tip will be once it has made what is commanded up to `time`, if known."""
        if not (abs(time - self._measured) < 0.5 and abs(time - self._reported) < _SILENCE):
            return None
        commanded = self._sum + min(time - self._reported, 0.1) * self._rate
        return se3.plus(self._tip, self.shares * (commanded - self._made) - self._recent)

    def measure(
        self, base_M_tip: Array, time: float, given_lag: float | None, is_slowed: bool
    ) -> None:
        """Take the measured tip. A `given_lag` is not questioned, and a slowed arm shows none."""
        if not abs(time - self._reported) < 0.3 or 0 <= (interval := time - self._measured) < 0.02:
            return
        models = _predictions(self._lagged, float(self._time - time))
        if 0 < interval < 0.5:
            fading = math.exp(-interval / _SMOOTHING)
            self._recent = fading * (self._recent + se3.minus(base_M_tip, self._tip))
            self._recent_models = fading * (self._recent_models + models - self._models)
            self.slowed = time if is_slowed else self.slowed
            if abs(time - self.slowed) > _RECOVERY:
                self._fit(float(interval), given_lag)
        self._measured, self._tip, self._models = time, base_M_tip, models
        self._made = models[self._best] - self._recent_models[self._best]

    def _fit(self, interval: float, given_lag: float | None) -> None:
        """Choose the candidate whose recent motion has best matched the measured one."""
        linear, angular = se3.magnitudes(self._recent_models[0, 0])
        travel = math.hypot(linear, _LEVER * angular) * interval / _SMOOTHING
        if travel < 0.003 * interval:  # so slow an arm shows its friction, not its lag
            return
        self._travel += travel
        self._products *= math.exp(-travel / _MEMORY)
        _accumulate(self._products, self._recent_models, self._recent, interval)
        squares, crosses = self._products[0], self._products[1]
        shares = np.ones(squares.shape)
        if self._takes_velocities and self.is_known:
            prior = 0.02 * (squares[0] + squares[1]) + 1e-7
            shares = np.minimum(np.maximum((crosses + prior) / (squares + prior), _LEAST), _MOST)
        halves = shares * (shares * squares - 2 * crosses)
        costs = halves[0] + halves[1]
        if given_lag is not None:
            costs[np.abs(_LAGS - given_lag) > np.abs(_LAGS - given_lag).min() + _STEP / 2] = np.inf
        if self._travel > _SOME:
            self._best = dead_time, time_constant = _least(costs)
            self.shares = shares[:, dead_time, time_constant].repeat(3)


def _least(costs: Array) -> tuple[int, int]:
    """The candidate of least cost, as the indices of its dead time and its time constant."""
    return divmod(int(costs.argmin()), len(_TIME_CONSTANTS))


@kernel
def _push(lagged: Array, command: Array) -> None:
    """Advance each first-order lag by a step. The newest of their outputs is `lagged[0]`."""
    for lag in range(lagged.shape[1]):
        decay = math.exp(-_STEP / _TIME_CONSTANTS[lag])
        for i in range(6):
            for row in range(len(lagged) - 1, 0, -1):
                lagged[row, lag, i] = lagged[row - 1, lag, i]
            lagged[0, lag, i] = command[i] + decay * (lagged[1, lag, i] - command[i])


@kernel
def _predictions(lagged: Array, age: float) -> Array:
    """Each candidate's tip, in the odometer's terms, `age` seconds before the newest step."""
    models = np.empty((len(_DEAD_TIMES), lagged.shape[1], 6))
    for dead_time in range(len(_DEAD_TIMES)):
        back = (age + _DEAD_TIMES[dead_time]) / _STEP
        row = min(max(math.floor(back), 0), len(lagged) - 2)
        share = min(max(back - row, -6.0), 1.0)
        for lag in range(lagged.shape[1]):
            for i in range(6):
                newer, older = lagged[row, lag, i], lagged[row + 1, lag, i]
                models[dead_time, lag, i] = (1 - share) * newer + share * older
    return models


@kernel
def _accumulate(products: Array, models: Array, measured: Array, weight: float) -> None:
    for dead_time in range(models.shape[0]):
        for lag in range(models.shape[1]):
            for i in range(6):
                model = models[dead_time, lag, i]
                weighted = weight * model * (1.0 if i < 3 else _LEVER * _LEVER)
                products[0, i // 3, dead_time, lag] += weighted * model
                products[1, i // 3, dead_time, lag] += weighted * measured[i]
