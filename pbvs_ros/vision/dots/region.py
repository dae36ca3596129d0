"""The region around a pixel that is lighter than a threshold, for kernels.

Grey levels are taken as `image ^ invert`, so that an `invert` of 255 makes dark dots light.
"""

from pbvs_ros.geometry.jit import helper
from pbvs_ros.geometry.se3 import Array
from pbvs_ros.vision.dots.ellipse import NO_SUMS, Sums, add_row


@helper
def nearest_above(
    image: Array, invert: int, threshold: float, u: int, v: int, search: int
) -> tuple[int, int]:
    """The nearest pixel that, with its right and lower neighbours, is above the threshold.

    (−1, −1) if there is none within `search` pixels of (u, v).
    """
    for ring in range(search + 1):
        for y in range(max(v - ring, 0), min(v + ring + 1, image.shape[0] - 1)):
            stride = 1 if abs(y - v) == ring else 2 * ring
            for x in range(u - ring, min(u + ring + 1, image.shape[1] - 1), stride):
                if (
                    x >= 0
                    and image[y, x] ^ invert > threshold
                    and image[y, x + 1] ^ invert > threshold
                    and image[y + 1, x] ^ invert > threshold
                ):
                    return x, y
    return -1, -1


@helper
def trace(image: Array, invert: int, threshold: float, u: int, v: int, size: int) -> Sums:
    """The sums, about (u, v), of the region that holds that pixel, by following its two sides.

    A dot is convex, so all between the sides counts; `shading` tells if the region is no dot. The
    sums are zero if it reaches the image's border, or `size` pixels from (u, v).
    """
    left, right = max(u - size, 0), min(u + size, image.shape[1] - 1)
    top, bottom = max(v - size, 0), min(v + size, image.shape[0] - 1)
    level, sums = int(threshold), NO_SUMS
    if not (left < u < right and top < v < bottom and image[v, u] ^ invert > level):
        return NO_SUMS
    y, direction, first, last = v, 1, u, u
    seed_first, seed_last = u, u
    while True:  # down from the seed's row, and then up from it
        while first <= last and image[y, first] ^ invert <= level:
            first += 1
        if first > last:
            if direction < 0:
                return sums
            y, direction, first, last = v - 1, -1, seed_first, seed_last
            continue
        while image[y, last] ^ invert <= level:
            last -= 1
        while first > left and image[y, first - 1] ^ invert > level:
            first -= 1
        while last < right and image[y, last + 1] ^ invert > level:
            last += 1
        if first == left or last == right or not top < y < bottom:
            return NO_SUMS
        if y == v:
            seed_first, seed_last = first, last
        n, middle = last - first + 1.0, (first + last) / 2 - u
        sums = add_row(sums, float(y - v), n, n * middle, n * (middle * middle + (n * n - 1) / 12))
        y += direction
