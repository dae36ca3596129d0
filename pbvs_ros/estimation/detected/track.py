"""Following one half of a pose through outliers.

One surprising pose cannot tell an outlier from a target that has set off, or that is another. So it
changes nothing, but starts a rival for each of the last two. A pose that fits the old track ends
them. A rival that predicts the poses which follow, far better than outliers would, takes over.
"""

import math
from dataclasses import dataclass, replace

from pbvs_ros.estimation.detected.models import Half, Models, Sample
from pbvs_ros.geometry.se3 import Array

_GATE = 14.0  # χ² that a good pose exceeds three times in a thousand
_SMALLEST = 0.0005  # metres; a pose that is this close is never an outlier
_OUTLIERS, _SIZES = 0.05, 100.0  # their share, and the ratio of the largest to the smallest
_ANYWHERE = 0.1  # metres that stand for an outlier's size while there is no track
_JUMP, _PROOF = -5.0, 6.0  # logarithms of odds: that the target has jumped; and that convince
_RIVALS, _FURTHER = 4, 1.3
_MEMORY = 5.0  # seconds without a good pose after which the track is forgotten


@dataclass(frozen=True, eq=False)
class _Rival:
    """It takes over with enough `odds`, once it needs no more poses and its time is `due`.

    A manoeuvre leads away from the track. A pose that is no further off than the `distance` of the
    first may be the same outlier again, and counts as half.
    """

    models: Models
    odds: float
    needed: float
    due: float = -math.inf
    distance: float = 0.0


@dataclass(frozen=True, eq=False)
class Trial:
    """A sample, the track's prediction for it, and how far apart they are."""

    sample: Sample
    prior: Models | None
    distance: float
    fits: bool


class Track:
    """A target must be seen elsewhere for `patience` seconds before it is believed to be there."""

    def __init__(self, half: Half, agilities: Array, patience: float) -> None:
        self.half, self._agilities, self._patience = half, agilities, patience
        self.models: Models | None = None
        self._rivals: list[_Rival] = []
        self.surprises = 0  # in a row

    def test(self, sample: Sample) -> Trial:
        if self.models is None or sample.stamp - self.models.stamp > _MEMORY:
            return Trial(sample, None, _ANYWHERE, fits=False)
        prior = self.models.predicted(sample)
        distance, surprise = prior.surprise(sample)
        return Trial(sample, prior, distance, surprise < _GATE or distance < _SMALLEST)

    def take(self, trial: Trial) -> bool:
        """Returns whether the sample is now part of the track."""
        sample, prior, distance = trial.sample, trial.prior, trial.distance
        if prior and trial.fits:
            return self._adopt(prior.updated(sample)[0])
        start = Models.start(self.half, self._agilities, sample)
        if prior is None:
            if self.models:
                self.models, self._rivals = None, []
            new = [_Rival(start, 0.0, needed=2)]
        else:
            new = [_Rival(start, _JUMP, needed=3, due=sample.stamp + self._patience)]
            if self.surprises < 2:  # later, it is a jump that would pass for a manoeuvre
                models, density = prior.updated(sample)
                odds = density - _outlier_density(distance)
                new.append(_Rival(models, odds, needed=1, distance=distance))
        rivals = [_advanced(rival, sample, distance) for rival in self._rivals]
        self.surprises += 1
        # Newcomers are kept whatever their odds, or stale rivals would shut them out.
        rivals.sort(key=lambda rival: -rival.odds)
        self._rivals = rivals[:_RIVALS] + new
        best = max(self._rivals, key=lambda rival: rival.odds)
        is_ready = best.needed <= 0 and best.due <= sample.stamp == best.models.stamp
        return self._adopt(best.models) if is_ready and best.odds > _PROOF else False

    def likeliest_pose(self, stamp: float) -> Array | None:
        """A pose whose half is that of the track; or, before there is one, of the best start."""
        models = self.models
        if models is None and self._rivals:
            models = max(self._rivals, key=lambda rival: rival.odds).models
        if models is None or stamp - models.stamp > _MEMORY:
            return None
        state, _ = models.belief()
        return self.half.plus(models.anchor, state[:3] + state[3:] * (stamp - models.stamp))

    def _adopt(self, models: Models) -> bool:
        self.models, self._rivals, self.surprises = models, [], 0
        return True


def _advanced(rival: _Rival, sample: Sample, distance: float) -> _Rival:
    """A sample that is an outlier to the rival too halves its lead."""
    models, density = rival.models.predicted(sample).updated(sample)
    if (gain := density - _outlier_density(distance)) < 0:
        return replace(rival, odds=min(rival.odds / 2, rival.odds - 1))
    needed = rival.needed - (1 if distance > _FURTHER * rival.distance else 0.5)
    return replace(rival, models=models, odds=rival.odds + gain, needed=needed)


def _outlier_density(distance: float) -> float:
    """The logarithm of the density of outliers that are as likely of one size as of its double."""
    return math.log(_OUTLIERS / (4 * math.pi * distance**3 * math.log(_SIZES)))
