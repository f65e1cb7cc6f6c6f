"""Find stabilizer measurements made with a bare ancilla, and name them as Pauli measurements."""

from __future__ import annotations

import bisect
import heapq
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import stim
from qiskit import QuantumCircuit
from qiskit.circuit import IfElseOp

from qiskit_flags.faults._convert import linear_condition
from qiskit_flags.faults._gates import tableau_of
from qiskit_flags.faults._instructions import Step, flatten, measures, resets, steps_of
from transpiler_passes._program import GATE_AXES, Check, lowered
from transpiler_passes._steps import StepPass, branches, rebuilt
from transpiler_passes._trees import LETTERS


class RecogniseMeasurements(StepPass):
    """Replace each bare-ancilla stabilizer measurement by a `PauliProductMeasurement`.

    An ancilla qualifies from its start or a reset to a measurement if it controls one Pauli on each
    of two or more qubits, and is reset or left alone afterwards. That covers CX onto the ancilla;
    H, controlled Paulis, H; and checks whose gates are interleaved. An ancilla that meets a qubit
    twice, or meets another ancilla, is flagged already and stays as it is.
    """

    def _rewrite(self, circuit: QuantumCircuit) -> QuantumCircuit | None:
        steps = lowered(flatten(steps_of(circuit)))
        wires: dict[int, list[int]] = defaultdict(list)
        for index, step in enumerate(steps):
            for wire in _wires(step):
                wires[wire].append(index)
        uses = [
            use for q in range(circuit.num_qubits) for use in _uses(q, wires[q], steps, circuit)
        ]
        gates = Counter(index for use in uses for index in use.gates)
        uses = [use for use in uses if all(gates[index] == 1 for index in use.gates)]
        while uses:
            outcome = _contracted(steps, wires, uses)
            if isinstance(outcome, list):
                return rebuilt(circuit, outcome)
            uses = [use for use in uses if use not in outcome]
        return None


@dataclass(eq=False)
class _Use:
    """An ancilla's life from |0> to its measurement, as indices of steps."""

    ancilla: int
    steps: list[int] = field(default_factory=list)
    # The data qubit and the axis of each controlled Pauli, by step.
    gates: dict[int, tuple[int, int]] = field(default_factory=dict)
    measurement: int = -1
    negative: bool = False


def _wires(step: Step) -> tuple[int, ...]:
    return (*step.qubits, *(~clbit for clbit in step.clbits))


def _uses(
    qubit: int, wire: Sequence[int], steps: Sequence[Step], circuit: QuantumCircuit
) -> Iterator[_Use]:
    """Cut the qubit's steps at its resets, and yield the pieces that measure an operator."""
    piece: list[int] = []
    last = None
    for index in wire:
        step = steps[index]
        if step.name == "barrier":
            continue
        clears = resets(step.name) or (last is not None and _flips_back(step, last, circuit))
        if clears and (
            use := _use(qubit, [*piece, index][: len(piece) + measures(step.name)], steps)
        ):
            use.steps.append(index)
            yield use
            piece = []
        elif clears:
            piece = []
            # A reset that follows nothing, or a recognised use, goes with the use after it.
            if last is None or resets(last.name):
                piece = [index]
        else:
            piece.append(index)
        last = step if step.name != "delay" else last
    if use := _use(qubit, piece, steps):
        yield use


def _flips_back(step: Step, last: Step, circuit: QuantumCircuit) -> bool:
    """Whether the step is an X conditional on the measurement before it."""
    if not isinstance(step.operation, IfElseOp) or not measures(last.name):
        return False
    names = [[inner.name for inner in body] for body in branches(step)]
    condition = linear_condition(step.operation.condition)
    expected = ([circuit.clbits[last.clbits[0]]], 0)
    return names == [["x"]] and len(step.qubits) == 1 and condition == expected


def _use(qubit: int, piece: Sequence[int], steps: Sequence[Step]) -> _Use | None:
    use, turn, control = _Use(qubit, list(piece)), stim.Tableau(1), None
    acting = [index for index in piece if steps[index].name not in ("delay", "reset", "reset_2")]
    if not acting or not measures(steps[acting[-1]].name):
        return None
    for index in acting[:-1]:
        step = steps[index]
        if step.name in GATE_AXES:
            side = step.qubits.index(qubit)
            axes = GATE_AXES[step.name]
            # The axis that controls the gate, as it was while the ancilla was still |0>.
            axis = turn.inverse()(stim.PauliString(LETTERS[axes[side]]))
            if axis[0] == 3 or (control is not None and axis != control):
                return None
            control, use.gates[index] = axis, (step.qubits[1 - side], axes[1 - side])
        elif len(step.qubits) == 1 and (gate := tableau_of(step.operation)) is not None:
            turn = turn.then(gate)
        else:
            return None
    read = turn.inverse()(stim.PauliString("Z"))
    data = {other for other, _ in use.gates.values()}
    use.measurement, use.negative = acting[-1], read.sign == -1
    return use if read[0] == 3 and len(data) == len(use.gates) >= 2 else None


def _contracted(
    steps: Sequence[Step], wires: dict[int, list[int]], uses: list[_Use]
) -> list[Step] | set[_Use]:
    """The steps with each use as one measurement, or else the uses that prevent it.

    On a data qubit, gates of different ancillas are sorted by ancilla, and moved ahead of the
    one-qubit gates among them. Two ancillas may swap an even number of anticommuting gates.
    """
    owner = {index: use for use in uses for index in use.steps}
    # A use stands where its last gate was.
    place = {use: max(use.gates) for use in uses}
    inside = {
        index
        for use in uses
        for index in wires[use.ancilla][
            slice(*(_at(wires[use.ancilla], f(use.gates)) for f in (min, max)))
        ]
        if steps[index].name == "barrier"
    }
    paulis: dict[_Use, dict[int, stim.PauliString]] = defaultdict(dict)
    crossings: Counter[frozenset[_Use]] = Counter()
    orders = []
    for wire, indices in wires.items():
        order: list[int] = []
        kept = [index for index in indices if index not in inside]
        for movable, group in itertools.groupby(
            kept, lambda i, w=wire: _movable(i, w, steps, owner)
        ):  # type: ignore[misc]
            run = list(group)
            if movable:
                order += _sorted_run(run, wire, steps, owner, place, paulis, crossings)
            else:
                # An ancilla's own steps go, but its measurement keeps its turn on the clbit.
                own = (i for i in run if i not in owner or (wire < 0 and i == owner[i].measurement))
                order += [place[owner[i]] if i in owner else i for i in own]
        orders.append(order)
    odd = {use for pair, count in crossings.items() if count % 2 for use in pair}
    if odd:
        return odd
    nodes = {i for i in range(len(steps)) if i not in owner and i not in inside} | {*place.values()}
    ordered = _topological(nodes, orders)
    if len(ordered) < len(nodes):
        stuck = nodes.difference(ordered)
        return {owner[min(index for index in stuck if index in owner)]}
    return [
        _measurement(owner[i], paulis[owner[i]], steps) if i in owner else steps[i] for i in ordered
    ]


def _at(wire: Sequence[int], index: int) -> int:
    return bisect.bisect_left(wire, index)


def _movable(index: int, wire: int, steps: Sequence[Step], owner: dict[int, _Use]) -> bool:
    if index in owner:
        return wire >= 0 and wire != owner[index].ancilla
    return len(_wires(steps[index])) == 1 and tableau_of(steps[index].operation) is not None


def _sorted_run(
    run: list[int],
    qubit: int,
    steps: Sequence[Step],
    owner: dict[int, _Use],
    place: dict[_Use, int],
    paulis: dict[_Use, dict[int, stim.PauliString]],
    crossings: Counter[frozenset[_Use]],
) -> list[int]:
    """Reorder a data qubit's run of ancilla gates and one-qubit Cliffords; note what that does."""
    turns = [index for index in run if index not in owner]
    total = stim.Tableau(1)
    for index in turns:
        total = total.then(tableau_of(steps[index].operation))
    # Gates that cancel are basis changes around the checks; any others first prepare the qubit.
    first = 0 if total == stim.Tableau(1) else next((k for k, i in enumerate(run) if i in owner), 0)
    turn, met = stim.Tableau(1), []
    for index in run[first:]:
        if index not in owner:
            turn = turn.then(tableau_of(steps[index].operation))
            continue
        use = owner[index]
        paulis[use][qubit] = pauli = turn.inverse()(stim.PauliString(LETTERS[use.gates[index][1]]))
        bisect.insort(met, (place[use], use), key=lambda entry: entry[0])
        for _, other in met[bisect.bisect_right(met, place[use], key=lambda entry: entry[0]) :]:
            crossings[frozenset((use, other))] += not pauli.commutes(paulis[other][qubit])
    return [*run[:first], *(index for index, _ in met), *turns[first:]]


def _topological(nodes: set[int], orders: list[list[int]]) -> list[int]:
    """The nodes in an order that respects every wire's, the smallest first; short if none does."""
    following = defaultdict(list)
    blockers: Counter[int] = Counter()
    for order in orders:
        for first, second in itertools.pairwise(order):
            following[first].append(second)
            blockers[second] += 1
    ready = sorted(node for node in nodes if not blockers[node])
    result = []
    while ready:
        result.append(heapq.heappop(ready))
        for node in following[result[-1]]:
            blockers[node] -= 1
            if not blockers[node]:
                heapq.heappush(ready, node)
    return result


def _measurement(use: _Use, factors: dict[int, stim.PauliString], steps: Sequence[Step]) -> Step:
    pauli = stim.PauliString("-" * use.negative)
    for factor in factors.values():
        pauli += factor
    return Check.of(pauli, list(factors), steps[use.measurement].clbits[0]).step()
