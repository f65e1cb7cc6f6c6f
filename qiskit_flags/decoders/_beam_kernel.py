"""The beam's inner loop. It is written in scalars, which numba compiles quickly."""

import math

import numba
import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

_ZERO, _ONE = np.uint64(0), np.uint64(1)
_HASH = np.uint64(0x9E3779B97F4A7C15)
_BINS_PER_OCTAVE = 8


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=True)
def sweep_shots(  # type: ignore[no-untyped-def]
    closing, opening_starts, opening, touched, penalties, outcome_starts, weights, slots,
    columns, member_starts, members, observables, events, depth, width, capacity,
    masks, scores, classes, scales, unexplained, table, histogram,
    log_likelihood, shares, best_classes, states, losses,
):  # fmt: skip
    """Sum the likelihood of each shot's two best classes of observable flips.

    A state is a set of open detectors that are still unexplained. `masks` holds its words,
    `scores` its total score and those of its two best `classes`; the old and the new states
    take turns in the two halves of these arrays. A score is a probability times the penalty of
    each unexplained detector. States below `depth` times the best, or beyond the best `width`,
    are dropped.
    """
    words = touched.shape[1]
    spare = 2 * capacity  # A row of `masks` for the detectors that open at this step.
    stamp = table[-1]  # Entries of `table` below the stamp are left from earlier steps.
    for shot in range(len(events)):
        old, new, count = 0, capacity, 1
        for word in range(words):
            masks[0, word] = 0
        scores[0, 0], scores[0, 1], scores[0, 2] = 1.0, 1.0, 0.0
        classes[0, 0], classes[0, 1] = 0, 0
        best, floor, ratio = 1.0, 0.0, depth
        logarithm, product, visited, dropped = 0.0, 1.0, 0, 0.0
        for step in range(len(closing)):
            for word in range(words):
                masks[spare, word] = 0
            for index in range(opening_starts[step], opening_starts[step + 1]):
                slot = opening[index, 1]
                fired = np.uint64(events[shot, opening[index, 0]])
                masks[spare, slot >> 6] |= fired << np.uint64(slot & 63)
            closing_word, closing_bit = closing[step] >> 6, np.uint64(closing[step] & 63)
            product *= best
            if not 1e-50 < product < 1e50:
                logarithm, product = logarithm + math.log(product), 1.0

            # Bring each state's penalties up to date, and guess the best new score.
            unit, expected = 1 / best, 0.0
            for state in range(old, old + count):
                scale = 0.0
                if scores[state, 0] >= floor:
                    scale = unit
                    for word in range(words):
                        masks[state, word] ^= masks[spare, word]
                        bits = masks[state, word] & touched[step, word]
                        while bits:
                            slot = 64 * word + np.int64(trailing_zeros(bits))
                            bits &= bits - _ONE
                            scale *= penalties[step + 1, slot] / penalties[step, slot]
                    odd = np.int64(masks[state, closing_word] >> closing_bit & _ONE)
                    guess = scores[state, 0] * scale * weights[outcome_starts[2 * step + odd]]
                    expected = max(expected, guess)
                scales[state - old] = scale

            table_bits = 8
            while 1 << table_bits < 8 * count and 2 << table_bits < len(table):
                table_bits += 1
            while True:
                stamp += len(scores)
                room = min(1 << table_bits - 1, capacity)
                made, best, floor = 0, expected, expected * ratio
                for state in range(old, old + count):
                    scale = scales[state - old]
                    if scale == 0:
                        continue
                    score = scale * scores[state, 0]
                    half = 2 * step + np.int64(masks[state, closing_word] >> closing_bit & _ONE)
                    found, least, pair, every = 0, 1.0, 1.0, 1.0
                    for word in range(words):
                        bits = masks[state, word] & touched[step, word]
                        while bits:
                            slot = 64 * word + np.int64(trailing_zeros(bits))
                            bits &= bits - _ONE
                            unexplained[found] = columns[step, slot]
                            refund = penalties[step + 1, slot] ** 2
                            found += refund < 1
                            pair = min(pair, least * refund)
                            least = min(least, refund)
                            every *= refund
                    needed = floor / score
                    start, end = outcome_starts[half], outcome_starts[half + 1]
                    row = member_starts[half]
                    stride = (member_starts[half + 1] - row) // ((end - start + 63) >> 6)
                    start -= 64
                    pending = once = twice = thrice = _ZERO
                    while True:
                        if not pending:
                            start += 64
                            if start >= end or weights[start] < needed * every:
                                break
                            once = twice = thrice = _ZERO
                            for index in range(found):
                                bits = members[row + unexplained[index]]
                                thrice |= twice & bits
                                twice |= once & bits
                                once |= bits
                            row += stride
                            pending = ~_ZERO >> np.uint64(max(start + 64 - end, 0))
                            outcome = start
                        else:
                            outcome = start + np.int64(trailing_zeros(pending))
                        weight = weights[outcome]
                        pending &= once if weight < needed else pending
                        pending &= twice if weight < needed * least else pending
                        pending &= thrice if weight < needed * pair else pending
                        if weight < needed * every:
                            break
                        if not pending:
                            continue
                        outcome = start + np.int64(trailing_zeros(pending))
                        pending &= pending - _ONE
                        weight = weights[outcome]
                        # Flipping an unexplained detector refunds its penalty and the outcome's.
                        refund = 1.0
                        for word in range(words):
                            bits = masks[state, word] & slots[outcome, word]
                            while bits:
                                slot = 64 * word + np.int64(trailing_zeros(bits))
                                bits &= bits - _ONE
                                refund *= penalties[step + 1, slot]
                        if weight < needed * refund * refund:
                            continue
                        weight *= scale / (refund * refund)

                        target, key = new + made, np.uint64(0)
                        for word in range(words):
                            masks[target, word] = masks[state, word] ^ slots[outcome, word]
                            key = (key ^ masks[target, word]) * _HASH
                        cell = np.int64(key >> np.uint64(64 - table_bits))
                        while table[cell] >= stamp:
                            other, same = table[cell] - stamp, True
                            for word in range(words):
                                same &= masks[other, word] == masks[target, word]
                            if same:
                                target = other
                                break
                            cell = cell + 1 & (1 << table_bits) - 1

                        total = scores[state, 0] * weight
                        first, second = scores[state, 1] * weight, scores[state, 2] * weight
                        first_class = classes[state, 0] ^ observables[outcome]
                        second_class = classes[state, 1] ^ observables[outcome]
                        if target == new + made:
                            table[cell] = stamp + target
                            made += 1
                        else:
                            total += scores[target, 0]
                            for rank in range(2):
                                held, share = classes[target, rank], scores[target, rank + 1]
                                if held == first_class:
                                    first += share
                                elif held == second_class:
                                    second += share
                                elif share > second:
                                    second, second_class = share, held
                                if second > first:
                                    first, second = second, first
                                    first_class, second_class = second_class, first_class
                        scores[target, 0], scores[target, 1] = total, first
                        scores[target, 2] = second
                        classes[target, 0], classes[target, 1] = first_class, second_class
                        if total > best:
                            best, floor = total, total * ratio
                        if made == room:
                            break
                    if made == room:
                        break
                if made < room:
                    break
                # Out of room: again with a larger table, or else with a higher floor.
                if room < capacity:
                    table_bits += 1
                elif ratio < 0.1:
                    ratio *= 4
                else:
                    break
            old, new, count = new, old, made

            if count > width:
                for level in range(len(histogram)):
                    histogram[level] = 0
                for state in range(old, old + count):
                    level = np.int64(_BINS_PER_OCTAVE * math.log2(best / scores[state, 0]))
                    histogram[max(min(level, len(histogram) - 1), 0)] += 1
                level, kept = 1, histogram[0]
                while level < len(histogram) - 1 and kept + histogram[level] <= width:
                    level, kept = level + 1, kept + histogram[level]
                ratio = math.exp(-level * math.log(2.0) / _BINS_PER_OCTAVE)
                floor = best * ratio
            visited += count
            dropped += count * ratio
            ratio = max(0.8 * ratio, depth)

        total = scores[old, 0]
        log_likelihood[shot] = logarithm + math.log(product * total)
        for rank in range(2):
            shares[shot, rank] = scores[old, rank + 1] / total
            best_classes[shot, rank] = classes[old, rank]
        states[shot], losses[shot] = visited, dropped
    table[-1] = stamp
