"""Which pairs of pieces are worth guarding, from the URDF, the SRDF and random postures."""

from dataclasses import replace

import numpy as np

from pbvs_ros.kinematics.chain import Limits
from pbvs_ros.motion.collision.scene import Scene

_POSTURES = 100
_USUALLY = 80  # per cent of the postures, in which a pair of the arm's own is close by design
_ROOTED = 2  # the last body that may stay against an obstacle, such as the table, in every posture
_TOUCHING, _SNUG = 0.001, 0.005  # metres; and beyond the clearance, metres that leave no room


def worth_guarding(
    scene: Scene, limits: Limits, disabled: set[frozenset[str]], is_own: list[bool]
) -> Scene:
    """Without the `disabled` pairs of links, and those that always or never touch.

    A pair that is built to be closer than its clearance keeps half of its usual distance.
    `is_own` says which pieces belong to the arm.
    """
    links = [piece.link for piece in scene.pieces]
    is_wanted = [frozenset((links[a], links[b])) not in disabled for a, b in scene.pairs.tolist()]
    scene = scene.only(np.array(is_wanted, bool))
    is_self = np.array(is_own, bool)[scene.pairs[:, 1]]
    is_tried = is_self | (scene.bodies[scene.pairs[:, 0]] <= _ROOTED)
    lower, upper = np.nan_to_num([limits.lower, limits.upper], posinf=np.pi, neginf=-np.pi)
    postures = np.random.default_rng(0).uniform(lower, upper, (_POSTURES, len(lower)))
    # An obstacle that is clear in the first posture is not always close, and needs no more tries.
    tried = scene.only(is_tried)
    is_tried[is_tried] = is_self[is_tried] | (
        tried.distances(postures[0]) < tried.clearances + _SNUG
    )
    tried, is_self = scene.only(is_tried), is_self[is_tried]
    if not is_tried.any():
        return scene
    distances = np.array([tried.distances(q) for q in postures])
    least, most = distances.min(axis=0), distances.max(axis=0)
    usual = np.where(is_self, np.percentile(distances, _USUALLY, axis=0), most)
    never = least - (most - least) / 2 > tried.clearances
    clearances, is_kept = scene.clearances.copy(), np.ones(len(scene.pairs), bool)
    halved = np.minimum(np.maximum(np.median(distances, axis=0), 0.0) / 2, tried.clearances)
    clearances[is_tried] = np.where(usual < tried.clearances + _SNUG, halved, tried.clearances)
    is_kept[is_tried] = ~never & (usual > _TOUCHING)
    return replace(scene, clearances=clearances).only(is_kept)
