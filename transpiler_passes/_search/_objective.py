"""What the search minimises for one pattern of round, and the annealing that does so."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from transpiler_passes._device import Device
from transpiler_passes._program import Pattern, Program
from transpiler_passes._search._estimate import (
    VISIBLE_DISTANCE,
    CodeSettings,
    circuit_settings,
    estimate,
    visible_distance,
)
from transpiler_passes._search._moves import Mover
from transpiler_passes._trees import Network, RoundPlan, X, Z

# Scores are logarithms of error rates, so these are fractions of the error rate.
_HEAT = 0.012
_PENALTY = 0.15
_WORK_OF_A_MOVE = 40_000


class Scored(NamedTuple):
    """`sound` says that the plan keeps the distance; `blame` points at the trees that lose it."""

    score: float
    sound: bool
    plan: RoundPlan
    blame: np.ndarray
    # What the slower estimate adds to the score, once it has been made.
    correction: float = 0.0

    @property
    def standing(self) -> float:
        return self.score + self.correction

    @property
    def rank(self) -> tuple[bool, float]:
        return not self.sound, self.score


class Objective:
    """The estimated error of a plan, under a demand on its distance.

    A round of a code's checks is judged as a memory of that code in both bases, so that no layout
    serves one basis at the other's expense. Any other round is judged by the circuit's parities.
    """

    def __init__(self, program: Program, pattern: Pattern, device: Device, demand: int | None):
        self._device = device
        size, rounds = program.circuit.num_qubits, min(program.patterns[pattern], 3)
        group = sorted({operator for each in program.patterns for operator in each.operators})
        code = CodeSettings(pattern.operators, group, size)
        if not code.has_logicals:
            # Logical measurements are among the operators: the code is what every round shares.
            shared = set(group).intersection(*(each.operators for each in program.patterns))
            code = CodeSettings(pattern.operators, sorted(shared), size)
        self._exact = not code.is_css
        bases = (X, Z) if code.is_css else ()
        self._quick = [code.setting(2)]
        self._strict = [code.setting(rounds, basis) for basis in bases] or [code.setting(rounds)]
        reach = visible_distance(self._quick[0]) if code.has_logicals else 0
        self.by_code = demand is None or reach >= min(max(demand, 2), VISIBLE_DISTANCE)
        if not self.by_code:
            self._quick = circuit_settings(program, pattern, 2)
            self._strict = circuit_settings(program, pattern, 3)
        elif reach == 1 and bases:
            # A classical code protects one basis only.
            basis = max(bases, key=lambda each: visible_distance(code.setting(1, each)))
            self._quick, self._strict = [code.setting(2, basis)], [code.setting(rounds, basis)]
            reach = visible_distance(self._quick[0])
        self.distance = min(max(reach, 1) if demand is None else demand, VISIBLE_DISTANCE)

    def score(self, plan: RoundPlan, limit: float = math.inf) -> tuple[Scored | None, int]:
        """The plan's score, or None if it is above `limit`, and the work that this took."""
        found = estimate(plan, self._device, self._quick, self.distance, exact=self._exact)
        work, score = found.work, math.log(found.error)
        if found.short:
            score += _PENALTY * (1 + math.log1p(found.short))
        elif score <= limit:
            pairs = self.distance > 3
            found = estimate(
                plan, self._device, self._strict, self.distance, exact=True, pairs=pairs
            )
            work += found.work
            score += _PENALTY * found.short / (found.short + 3)
        return Scored(score, not found.short, plan, found.blame) if score <= limit else None, work

    def ranked(self, field: Sequence[Scored]) -> list[Scored]:
        """The plans in order of the slower and better estimate."""
        corrected = []
        for each in field:
            slow = estimate(each.plan, self._device, self._strict, self.distance, exact=True)
            quick = estimate(each.plan, self._device, self._quick, self.distance, exact=self._exact)
            corrected.append(each._replace(correction=math.log(slow.error / quick.error)))
        return sorted(corrected, key=lambda each: each.standing)

    def anneal(self, start: Scored, mover: Mover, budget: float, heat: float = 1.0) -> Scored:
        """The best plan met on a cooling walk. Moves aim at the trees that lose distance."""
        if any(isinstance(gadget, Network) for gadget in start.plan.gadgets()):
            return start._replace(correction=0.0)
        current = best = start._replace(correction=0.0)
        spent = 0
        while spent < budget:
            blame = current.blame
            weights = (blame + 0.3 * blame.mean()).tolist() if blame.any() else None
            plan = mover.change(current.plan, weights)
            spent += _WORK_OF_A_MOVE
            if plan is None:
                continue
            temperature = heat * _HEAT * (1 - spent / budget) * min(1, 6 / len(plan.operators))
            limit = current.score - temperature * math.log(1 - mover.random.random())
            scored, work = self.score(plan, limit)
            spent += work
            if scored is not None:
                current = scored
                best = min(best, current, key=lambda each: each.rank)
        return best
