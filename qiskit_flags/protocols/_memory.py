"""Memory experiments, written as Pauli measurements on the data qubits."""

from collections.abc import Sequence

import numpy as np
import stim
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.library import PauliProductMeasurement

from qiskit_flags import _gf2
from qiskit_flags._checks import choice, integer
from qiskit_flags._gf2 import Bits
from qiskit_flags.codes import _pauli
from qiskit_flags.codes._catalog import AnyCode, CodeLike, resolve
from qiskit_flags.codes._subsystem import light_selections
from qiskit_flags.faults import Parities

MAX_ROUNDS = 10_000
MAX_MEASUREMENTS = 1_000_000


def memory_experiment(code: CodeLike, rounds: int = 3, basis: str = "Z") -> QuantumCircuit:
    """Prepare a logical state, measure the code's generators `rounds` times, and read it out.

    Args:
        code: A code, its catalog name or its file.
        rounds: The number of rounds of `PauliProductMeasurement`s.
        basis: "Z" keeps every logical qubit in |0>, and "X" in |+>.

    Returns:
        A circuit on the n data qubits that carries its `Parities`, with one observable for each
        logical qubit. Generator g of round r is bit `r * len(generators) + g` of the register
        `syndrome`, and qubit q is read into bit q of `readout`.
    """
    code = resolve(code)
    rounds = integer("rounds", rounds, 1, MAX_ROUNDS)
    basis = choice("basis", basis.upper() if isinstance(basis, str) else basis, ("X", "Z"))
    if not code.k:
        raise ValueError(f"a memory experiment needs a logical qubit, but {code.name} has k = 0")
    operators = _round(code)
    if rounds * len(operators) > MAX_MEASUREMENTS:
        raise ValueError(
            f"an experiment may have at most {MAX_MEASUREMENTS:,} measurements, "
            f"got {rounds:,} rounds of {len(operators):,}"
        )
    if not code.is_css:
        raise ValueError(f"{code.name} is not CSS")
    logicals = [stim.PauliString(p) for p in (code.logical_x if basis == "X" else code.logical_z)]
    circuit = _transversal(operators, logicals, stim.PauliString(basis * code.n), rounds)
    circuit.name = f"{code.name} memory {basis}"
    return circuit


def _round(code: AnyCode) -> list[stim.PauliString]:
    """The operators to measure, in an order whose outcomes reveal every stabilizer."""
    given = [pauli for pauli in map(stim.PauliString, code._measured) if pauli.weight]
    by_type = sorted(given, key=lambda pauli: [not pauli.pauli_indices(p) for p in "XY"])
    for operators in (given, by_type):
        rows = _pauli.to_rows(operators, code.n)
        revealed = _gf2.multiply(_gf2.null_space(np.vstack(_disturbances(rows))), rows)
        if _gf2.rank(revealed) == _gf2.rank(code.check_matrix):
            return operators
    raise ValueError(
        f"measuring the gauge operators of {code.name} in turn does not reveal every stabilizer: "
        "list them, with repeats if need be, so that each stabilizer's factors are adjacent"
    )


def _disturbances(rows: Bits) -> tuple[Bits, Bits]:
    """Constraints on a product of one round's outcomes: to be set before it, and to outlast it.

    The first says that each measurement commutes with the product of the factors after it, and
    the second that it commutes with the product of those before it.
    """
    clashes = _pauli.anticommutation(rows, rows)
    return np.triu(clashes), np.tril(clashes)


def _transversal(
    operators: Sequence[stim.PauliString],
    logicals: Sequence[stim.PauliString],
    bases: stim.PauliString,
    rounds: int,
) -> QuantumCircuit:
    """The experiment that prepares and reads qubit q in the basis `bases[q]`."""
    n, count = len(bases), len(operators)
    rows = _pauli.to_rows(operators, n)
    x, z = bases.to_numpy()
    off_basis = (rows[:, :n] & z ^ rows[:, n:] & x).T
    before, after = _disturbances(rows)
    opening = light_selections(np.vstack([before, off_basis]))
    repeated = light_selections(np.vstack([before, after]))
    closing = light_selections(np.vstack([after, off_basis]))
    prepared = [_pauli.product(operators, selection) for selection in opening]
    read = [_pauli.product(operators, selection) for selection in closing]

    data = QuantumRegister(n, "data")
    syndrome, readout = (
        ClassicalRegister(rounds * count, "syndrome"),
        ClassicalRegister(n, "readout"),
    )
    circuit = QuantumCircuit(data, syndrome, readout)
    for qubit in _sign_flips([*logicals, *prepared], n):
        circuit.x(qubit)
    for qubit in bases.pauli_indices("XY"):
        circuit.h(qubit)
    for qubit in bases.pauli_indices("Y"):
        circuit.s(qubit)
    circuit.barrier()
    measurements = [_measurement(pauli) for pauli in operators]
    for index in range(rounds):
        for offset, (instruction, qubits) in enumerate(measurements):
            circuit.append(instruction, qubits, [index * count + offset])
        circuit.barrier()
    for qubit in bases.pauli_indices("Y"):
        circuit.sdg(qubit)
    for qubit in bases.pauli_indices("XY"):
        circuit.h(qubit)
    for qubit in _sign_flips([*logicals, *read], n):
        circuit.x(qubit)
    circuit.measure(data, readout)

    def outcomes(selection: Bits, index: int) -> list[int]:
        return (np.flatnonzero(selection) + index * count).tolist()

    def readouts(pauli: stim.PauliString) -> list[int]:
        return [rounds * count + qubit for qubit in pauli.pauli_indices()]

    detectors = [outcomes(selection, 0) for selection in opening]
    for index in range(1, rounds):
        detectors += [outcomes(s, index - 1) + outcomes(s, index) for s in repeated]
    detectors += [
        outcomes(selection, rounds - 1) + readouts(pauli)
        for selection, pauli in zip(closing, read, strict=True)
        if pauli.weight
    ]
    return Parities(detectors, [readouts(pauli) for pauli in logicals]).attach(circuit)


def _measurement(pauli: stim.PauliString) -> tuple[PauliProductMeasurement, list[int]]:
    support = pauli.pauli_indices()
    restricted = stim.PauliString([pauli[qubit] for qubit in support]) * pauli.sign
    return PauliProductMeasurement(_pauli.to_qiskit(restricted)), support


def _sign_flips(paulis: Sequence[stim.PauliString], n: int) -> list[int]:
    """Qubits to flip so that Paulis, all diagonal in one product basis, have the value +1."""
    supports = _gf2.from_supports((pauli.pauli_indices() for pauli in paulis), n)
    kept = _gf2.independent_rows(supports)
    flips = _gf2.solve(supports[kept], [paulis[index].sign == -1 for index in kept])
    assert flips is not None
    return np.flatnonzero(flips).tolist()
