"""What kind of operation an instruction is, and circuits as flat lists of such operations."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import BoxOp, ControlFlowOp, ForLoopOp, Gate
from qiskit.circuit.library import get_standard_gate_name_mapping

PAULI_MEASUREMENT = "pauli_product_measurement"
MAX_OPERATIONS = 5_000_000
_STANDARD = frozenset(get_standard_gate_name_mapping())


class Step(NamedTuple):
    """An operation on numbered bits; `source` is its index in the outermost `circuit.data`."""

    operation: Any
    qubits: tuple[int, ...]
    clbits: tuple[int, ...] = ()
    source: int = -1

    @property
    def name(self) -> str:
        return self.operation.name


# IBM's variants (measure_2, reset_2, measure_reset, ...) are plain Instructions: only names tell.
def measures(name: str) -> bool:
    return name.removesuffix("_2") in ("measure", "measure_reset")


def resets(name: str) -> bool:
    return name.removesuffix("_2") in ("reset", "measure_reset")


def steps_of(circuit: QuantumCircuit) -> list[Step]:
    """One step for each instruction."""
    qubits = {bit: index for index, bit in enumerate(circuit.qubits)}
    clbits = {bit: index for index, bit in enumerate(circuit.clbits)}
    return [
        Step(
            item.operation,
            tuple(qubits[bit] for bit in item.qubits),
            tuple(clbits[bit] for bit in item.clbits),
            source,
        )
        for source, item in enumerate(circuit.data)
    ]


def inner_steps(outer: Step, block: QuantumCircuit) -> list[Step]:
    """The steps of a definition or a control-flow block, on the bits of the step that holds it."""
    return [
        Step(
            step.operation,
            tuple(outer.qubits[qubit] for qubit in step.qubits),
            tuple(outer.clbits[clbit] for clbit in step.clbits),
            outer.source,
        )
        for step in steps_of(block)
    ]


def flatten(steps: Iterable[Step]) -> list[Step]:
    """Open boxes, counted loops and composite instructions; branches stay whole."""
    flat = []
    for step in _opened(steps):
        flat.append(step)
        if len(flat) > MAX_OPERATIONS:
            raise ValueError(f"circuit must unroll to at most {MAX_OPERATIONS:,} operations")
    return flat


def _opened(steps: Iterable[Step]) -> Iterator[Step]:
    for step in steps:
        operation, name = step.operation, step.name
        if isinstance(operation, BoxOp):
            yield from _opened(inner_steps(step, operation.body))
        elif isinstance(operation, ForLoopOp) and operation.params[1] is None:
            body = flatten(inner_steps(step, operation.blocks[0]))
            repeats = len(operation.params[0])
            if repeats * len(body) > MAX_OPERATIONS:
                raise ValueError(
                    f"circuit must unroll to at most {MAX_OPERATIONS:,} operations, "
                    f"but a loop alone has {repeats * len(body):,}"
                )
            yield from body * repeats
        elif (
            (name in _STANDARD and len(step.qubits) <= 2)
            or (isinstance(operation, Gate) and len(step.qubits) == 1)
            or isinstance(operation, ControlFlowOp)
            or name == PAULI_MEASUREMENT
            or measures(name)
            or resets(name)
        ):
            yield step
        elif name == "clifford":
            yield from _opened(inner_steps(step, operation.to_circuit()))
        elif getattr(operation, "definition", None) is not None:
            yield from _opened(inner_steps(step, operation.definition))
        else:
            yield step


def describe(step: Step) -> str:
    return f"instruction {step.source} ({step.name} on {qubit_list(step.qubits)})"


def qubit_list(qubits: Sequence[int]) -> str:
    return f"qubit{'s' if len(qubits) != 1 else ''} {', '.join(map(str, qubits))}"
