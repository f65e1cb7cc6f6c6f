"""Finds a point in an intersection of Hamming balls, for millions of intersections."""

import numpy as np
from numba import njit


@njit(cache=True)
def _distance(point: np.ndarray, centre: np.ndarray, wild: np.ndarray, flip: np.ndarray) -> int:
    total = 0
    for word in range(len(point)):
        bits = (point[word] ^ centre[word] ^ flip[word]) | wild[word]
        while bits:  # compiled to one instruction
            bits &= bits - np.uint64(1)
            total += 1
    return total


@njit(cache=True)
def intersect_balls(
    starts: np.ndarray,
    members: np.ndarray,
    own: np.ndarray,
    other: np.ndarray,
    flips: np.ndarray,
    points: np.ndarray,
) -> int:
    """Write to `points[g]` a correction for the fault sets `starts[g]` to `starts[g + 1]`.

    Returns the first group that has none, or -1. `flips` has the identity and the whole Pauli.
    The search starts at the first set's error and steps towards a set that is still too far away,
    which is exhaustive and no deeper than the first set is large.
    """
    none, words, largest = len(own) - 1, own.shape[1], 0
    for group in range(len(starts) - 1):
        largest = max(largest, starts[group + 1] - starts[group])
    centres = np.zeros((largest, words), dtype=np.uint64)
    wilds = np.zeros((largest, words), dtype=np.uint64)
    radii = np.zeros(largest, dtype=np.int64)
    tried = np.zeros(members.shape[1] + 1, dtype=np.int64)
    one = np.uint64(1)
    for group in range(len(starts) - 1):
        count = starts[group + 1] - starts[group]
        for ball in range(count):
            radii[ball] = 0
            for word in range(words):
                centres[ball, word] = wilds[ball, word] = 0
            for row in members[starts[group] + ball]:
                radii[ball] += row != none
                for word in range(words):
                    centres[ball, word] ^= own[row, word]
                    wilds[ball, word] ^= other[row, word]
        point = points[group]
        for word in range(words):
            point[word] = centres[0, word]
        depth, tried[0] = 0, -1
        while True:
            far, direct, mirrored = -1, 0, 0
            for ball in range(count):
                direct = _distance(point, centres[ball], wilds[ball], flips[0]) - radii[ball]
                mirrored = _distance(point, centres[ball], wilds[ball], flips[1]) - radii[ball]
                if direct > 0 and mirrored > 0:
                    far = ball
                    break
            if far < 0:
                break
            step, spare = -1, radii[0] - depth
            for position in range(tried[depth] + 1, 64 * words):
                word, bit = position >> 6, one << np.uint64(position & 63)
                if flips[1, word] & ~wilds[far, word] & bit:
                    differs = (point[word] ^ centres[far, word]) & bit
                    if (direct if differs else mirrored) <= spare:
                        step = position
                        break
            if step >= 0:
                tried[depth] = step
                depth += 1
                tried[depth] = -1
            elif depth:
                depth -= 1
                step = tried[depth]
            else:
                return group
            point[step >> 6] ^= one << np.uint64(step & 63)
    return -1
