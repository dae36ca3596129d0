"""Finding a regular grid among blobs, and placing a target on it."""

from collections import deque
from collections.abc import Iterator
from itertools import product

import numpy as np

from pbvs_ros.geometry.se3 import Array

_SEEDS = 40
_TOLERANCE = 0.25  # of a step, by which a neighbour may be off its place
_SIZE_RATIO = 2.6  # between neighbours, which admits a large corner dot
_BASES = [
    np.array([[a, b], [c, d]]) for a, b, c, d in product((0, 1, -1), repeat=4) if a * d - b * c == 1
]


def grow_lattices(rays: Array, sizes: Array, least: int) -> Iterator[tuple[Array, Array]]:
    """Lattices of at least `least` blobs: the blobs' rows, and their whole coordinates."""
    places = rays[:, 0] + 1j * rays[:, 1]
    tried = np.zeros(len(places), int)
    for _ in range(_SEEDS if len(places) >= least else 0):
        seed = int(tried.argmin())
        if tried[seed] >= 3:
            return
        members = _grow(places, sizes, seed)
        rows = np.array(list(members.values()))
        tried[rows] += 1
        tried[seed] = 3
        if len(rows) >= least:
            yield rows, np.array(list(members))


def placements(found: Array, target: Array) -> list[Array]:
    """The ways to lay the `target`'s lattice points on most of those `found`.

    Each gives, for every point of the target, its row in `found` or −1.
    """
    span, best = 1 << 12, 0
    winners: list[tuple[Array, int]] = []
    target_codes = target @ (span, 1)
    for basis in _BASES:
        codes = found @ basis @ (span, 1)
        shifts, votes = np.unique(codes[:, None] - target_codes, return_counts=True)
        if votes.max() > best:
            best, winners = votes.max(), []
        winners += [(codes, shift) for shift in shifts[votes == best]]
    hits = (target_codes[:, None] + shift == codes for codes, shift in winners)
    return [np.where(hit.any(axis=1), hit.argmax(axis=1), -1) for hit in hits]


def _grow(places: Array, sizes: Array, seed: int) -> dict[tuple[int, int], int]:
    """Spread from a blob to its neighbours, correcting the two steps as the view changes them."""
    members = {(0, 0): seed}
    alike = np.abs(np.log(sizes / sizes[seed])) < np.log(1.5)
    arms = places[alike] - places[seed]
    arms = arms[np.argsort(np.abs(arms))][1:9]
    across = [arm for arm in arms[1:] if abs(np.sin(np.angle(arm / arms[0]))) > 0.5]
    if not across:
        return members
    second = across[0] if (across[0] / arms[0]).imag > 0 else -across[0]
    queue, taken = deque([(0, 0, arms[0], second)]), {seed}
    while queue:
        x, y, right, down = queue.popleft()
        here = members[x, y]
        for i, j in ((1, 0), (0, 1), (-1, 0), (0, -1)):
            if (x + i, y + j) in members:
                continue
            gaps = np.abs(places - (places[here] + i * right + j * down))
            row = int(gaps.argmin())
            is_alike = 1 / _SIZE_RATIO < sizes[row] / sizes[here] < _SIZE_RATIO
            is_near = gaps[row] < _TOLERANCE * min(abs(right), abs(down))
            if is_alike and is_near and row not in taken:
                members[x + i, y + j], step = row, places[row] - places[here]
                taken.add(row)
                queue.append((x + i, y + j, i * step if i else right, j * step if j else down))
    return members
