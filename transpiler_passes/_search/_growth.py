"""Placement by growth, one qubit at a time.

A code that fits a lattice has one best layout, which annealing finds as rarely as a melt freezes
into one crystal. A beam search that grows the layout from a seed, by ancilla count, does find it.
"""

from __future__ import annotations

import random
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from transpiler_passes._device import Device
from transpiler_passes._search._steiner import grow_tree

_SITES_TRIED = 14
WORK_OF_A_TREE = 12_000


class _Partial(NamedTuple):
    """The sites so far, in the order of growth, and the cost and nodes of each row's tree."""

    cost: float
    sites: tuple[int, ...]
    trees: dict[int, tuple[float, frozenset[int]]]


class Grower:
    """Rows are the supports of operators and gates; `uses` weighs them."""

    def __init__(
        self,
        device: Device,
        neighbours: np.ndarray,
        size: int,
        rows: Sequence[Sequence[int]],
        uses: Sequence[float],
    ) -> None:
        self._device, self._neighbours, self._size = device, neighbours, size
        self._rows, self._uses = rows, uses
        self._rows_of = [[r for r, row in enumerate(rows) if q in row] for q in range(size)]
        self._couplers, self._nodes = np.zeros(neighbours.shape), np.ones(device.size)
        region = device.largest_region()
        self._nearby = {site: _rings(device.neighbours, site) for site in region}
        self._centres = sorted(
            region, key=lambda s: sum(i * len(r) for i, r in enumerate(self._nearby[s]))
        )
        self._fewest = self._fewest_nodes(max(map(len, rows), default=0))

    def work(self, width: int) -> float:
        return WORK_OF_A_TREE * width * 1.5 * _SITES_TRIED * sum(map(len, self._rows))

    def grow(self, seed: int, width: int, least: Sequence[int]) -> tuple[int, ...] | None:
        """Sites for all qubits, if growth does not get stuck. A row has at least `least` nodes."""
        chance = random.Random(seed)
        order = self._order(chance)
        floors = [
            max(self._fewest[len(r)], n) if n else 0 for r, n in zip(self._rows, least, strict=True)
        ]
        beam = [_Partial(0.0, (chance.choice(self._centres[:16]),), {})]
        size = self._device.size
        buffers = (np.empty(2 * size, dtype=np.int64), np.empty((4, 2 * size)))
        for count, qubit in enumerate(order[1:], start=2):
            position = {q: index for index, q in enumerate(order[:count])}
            placed = [[position[q] for q in row if q in position] for row in self._rows]
            own = [row for row in self._rows_of[qubit] if len(placed[row]) > 1]
            # The partner in the lightest row is the one that the new qubit must be nearest to.
            lightest = min(own, key=lambda row: len(self._rows[row]), default=None)
            partner = count - 2 if lightest is None else min(placed[lightest])
            found = []
            for partial in beam:
                occupant = np.full(size, -1, dtype=np.int64)
                occupant[list(partial.sites)] = 0
                for site in self._free_near(partial.sites[partner], partial.sites):
                    occupant[site] = 0
                    crossed = [row for row, (_, nodes) in partial.trees.items() if site in nodes]
                    sites, trees = (*partial.sites, site), dict(partial.trees)
                    for row in {*own, *crossed}:
                        terminals = [sites[index] for index in placed[row]]
                        whole = len(terminals) == len(self._rows[row])
                        trees[row] = self._tree(terminals, occupant, floors[row], whole, buffers)
                    occupant[site] = -1
                    cost = sum(self._uses[row] * tree[0] for row, tree in trees.items())
                    if cost < np.inf:
                        found.append(_Partial(cost + 0.05 * chance.random(), sites, trees))
            beam = sorted(found, key=lambda each: each.cost)[:width]
            if not beam:
                return None
        return tuple(beam[0].sites[order.index(qubit)] for qubit in range(self._size))

    def _tree(
        self,
        terminals: list[int],
        occupant: np.ndarray,
        floor: int,
        whole: bool,
        buffers: tuple[np.ndarray, np.ndarray],
    ) -> tuple[float, frozenset[int]]:
        """A tree's cost: no unfinished one costs less than the least that a finished one can."""
        if not floor and terminals[1] in self._device.neighbours[terminals[0]]:
            return 0.0, frozenset()
        chip = (self._neighbours, self._couplers, self._nodes, occupant)
        count, sound = grow_tree(*chip, np.array(terminals), *buffers)
        if not sound:
            return np.inf, frozenset()
        nodes = frozenset(np.nonzero(buffers[0][: len(occupant)] >= 0)[0].tolist())
        if whole and count < floor:
            spare = any(occupant[q] < 0 for node in nodes for q in self._device.neighbours[node])
            return floor + (0.5 if spare else 3.0), nodes
        return max(count, floor), nodes

    def _free_near(self, site: int, taken: Sequence[int]) -> list[int]:
        free: list[int] = []
        for ring in self._nearby[site][1:]:
            free += [other for other in ring if other not in taken]
            if len(free) >= _SITES_TRIED:
                break
        return free

    def _order(self, chance: random.Random) -> list[int]:
        """From the middle of the code outwards, always closing as many rows as possible."""
        partners = [{q for row in rows for q in self._rows[row]} for rows in self._rows_of]
        rings = [_rings(partners, qubit) for qubit in range(self._size)]
        first = min(range(self._size), key=lambda q: len(rings[q]) + 0.9 * chance.random())
        depth = {q: level for level, ring in enumerate(rings[first]) for q in ring}
        order = [first]

        def pull(qubit: int) -> float:
            rows = [self._rows[row] for row in self._rows_of[qubit]]
            closing = sum((sum(q in order for q in row) / (len(row) - 1)) ** 2 for row in rows)
            return closing - 0.1 * depth.get(qubit, self._size) + 0.1 * chance.random()

        while len(order) < self._size:
            order.append(max((q for q in range(self._size) if q not in order), key=pull))
        return order

    def _fewest_nodes(self, heaviest: int) -> list[int]:
        """For each weight, how many connected ancillas it takes to touch that many qubits."""
        neighbours = self._device.neighbours

        def rim(nodes: set[int]) -> set[int]:
            return {q for node in nodes for q in neighbours[node]} - nodes

        nodes = {max(self._centres[:16], key=lambda site: len(neighbours[site]))}
        fewest: list[int] = []
        while len(fewest) <= heaviest:
            if len(fewest) <= len(rim(nodes)) or not rim(nodes):
                fewest.append(len(nodes))
            else:
                nodes.add(max(sorted(rim(nodes)), key=lambda site: len(rim(nodes | {site}))))
        return fewest


def _rings(neighbours: Sequence[Sequence[int] | set[int]], start: int) -> list[list[int]]:
    """The nodes at each distance from the start."""
    rings, seen = [[start]], {start}
    while ring := sorted({other for node in rings[-1] for other in neighbours[node]} - seen):
        rings.append(ring)
        seen.update(ring)
    return rings
