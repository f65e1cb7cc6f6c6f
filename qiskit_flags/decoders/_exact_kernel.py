"""The exact sum's inner loop. It is written in scalars, which numba compiles quickly."""

import numba
import numpy as np


@numba.njit(cache=True, nogil=True, error_model="numpy")
def sum_shots(  # type: ignore[no-untyped-def]
    detectors, parents, sizes, child_starts, children, factor_starts, factors, index_starts,
    indices, cache_starts, table_starts, salts, events, unit,
    tables, cached_keys, keys, places, stale, product, best_classes, shares,
):  # fmt: skip
    """Find each shot's likeliest observable flips, and their share of its likelihood.

    Each table is scaled to start with `unit`, whose value changes nothing but the rounding.
    Unsigned indices spare numba the check for negative ones, so that the loops vectorize.
    """
    root = len(detectors)
    for shot in range(len(events)):
        for node in range(root + 1):
            keys[node] = 0
        for node in range(root):
            keys[node] ^= salts[node] * events[shot, detectors[node]]
            keys[parents[node]] ^= keys[node]

        stale[root] = True
        for node in range(root - 1, -1, -1):
            stale[node] = False
            if stale[parents[node]]:
                # Slot 0 is kept for the commonest case, in which nothing below has fired.
                others = cache_starts[node + 1] - cache_starts[node] - 1
                slot = ((keys[node] & 0xFFFFFF) * others >> 24) + (keys[node] != 0 and others > 0)
                places[node] = table_starts[node] + slot * sizes[node]
                stale[node] = cached_keys[cache_starts[node] + slot] != keys[node]
                cached_keys[cache_starts[node] + slot] = keys[node]

        for node in range(root + 1):
            if not stale[node]:
                continue
            start = np.uint64(factor_starts[node])
            length = np.uint64(factor_starts[node + 1] - factor_starts[node])
            for entry in range(length):
                product[entry] = factors[start + entry]
            for edge in range(child_starts[node], child_starts[node + 1]):
                child = children[edge]
                place, start = np.uint64(places[child]), np.uint64(index_starts[child])
                if index_starts[child] == index_starts[child + 1]:
                    for entry in range(length):
                        product[entry] *= tables[place + entry]
                else:
                    for entry in range(length):
                        product[entry] *= tables[place + indices[start + entry]]
            if node < root:
                place, size = np.uint64(places[node]), np.uint64(sizes[node])
                sign = -1.0 if events[shot, detectors[node]] else 1.0
                scale = unit / (product[0] + sign * product[size])
                for entry in range(size):
                    tables[place + entry] = scale * (product[entry] + sign * product[size + entry])

        total, stride = product[0] * sizes[root], 1
        while stride < sizes[root]:
            for low in range(sizes[root]):
                if not low & stride:
                    even, odd = product[low], product[low + stride]
                    product[low], product[low + stride] = even + odd, even - odd
            stride *= 2
        best = 0
        for flips in range(sizes[root]):
            if product[flips] > product[best]:
                best = flips
        best_classes[shot], shares[shot] = best, product[best] / total
