import itertools

import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliProductMeasurement
from qiskit.quantum_info import Pauli
from qiskit.transpiler import CouplingMap, Target

import qiskit_flags as qf
from transpiler_passes import CompileError, DistanceError, flag_pass_manager, summary

DISTANCES = {"four-qubit": 2, "steane": 3, "shor": 3, "surface:3": 3, "repetition:5": 5}
DEVICES = ["boston", "fez", "sherbrooke", "nighthawk", "miami"]
QUICK = [("miami", "surface:3"), ("sherbrooke", "repetition:5")]


@pytest.mark.filterwarnings("ignore:.*[Nn]ighthawk")
@pytest.mark.parametrize(
    ("name", "code"),
    [
        pytest.param(*pair, marks=() if pair in QUICK else pytest.mark.slow)
        for pair in itertools.product(DEVICES, DISTANCES)
    ],
)
def test_small_codes_keep_their_distance_on_ibm_chips(name, code, device, check_isa, check_silent):
    manager = flag_pass_manager(device(name), optimization_level=0)
    for basis in "Z" if code == "repetition:5" else "ZX":
        compiled = manager.run(qf.memory_experiment(code, 3, basis))
        check_isa(compiled, device(name))
        check_silent(compiled)
        assert not compiled.has_control_flow_op()
        certificate = qf.verify(compiled)
        assert certificate.exact and certificate.distance == DISTANCES[code]
        assert summary(compiled).certificate == certificate


def test_a_chip_whose_couplers_are_all_dead(device):
    with pytest.raises(CompileError, match=r"too small or too broken.*144 couplers \(144 dead\)"):
        flag_pass_manager(device("kyoto")).run(qf.memory_experiment("steane"))


@pytest.mark.parametrize("size", [5, 7, pytest.param(9, marks=pytest.mark.slow)])
def test_a_chip_that_is_too_small(size):
    with pytest.raises(CompileError, match=f"too small.*it has {size} qubits"):
        flag_pass_manager(CouplingMap.from_line(size)).run(qf.memory_experiment("steane"))


def test_distance_is_never_lost_silently():
    # Every data qubit must reach the one ancilla, and there is no room for a flag.
    star = CouplingMap([(0, leaf) for leaf in range(1, 5)])
    memory = qf.memory_experiment("four-qubit", 2)
    with pytest.raises(DistanceError, match="accept min_distance=1") as caught:
        flag_pass_manager(star, optimization_level=0).run(memory)
    assert caught.value.certificate.distance == 1
    compiled = flag_pass_manager(star, optimization_level=0, min_distance=1).run(memory)
    assert summary(compiled).certificate.distance == 1


@pytest.mark.parametrize(
    ("backend", "message"),
    [
        ("fake_boston", "backend must be a BackendV2"),
        (Target.from_configuration(["rxx", "u", "measure"], 3), "one of the two-qubit gates"),
        (Target.from_configuration(["cz", "u"], 3), "must have a measure"),
        (CouplingMap.from_line(2001), "1 to 2,000 qubits"),
    ],
)
def test_backends_that_cannot_serve(backend, message):
    with pytest.raises((TypeError, CompileError), match=message):
        flag_pass_manager(backend)


def test_circuits_past_the_limits_are_refused_before_the_search():
    long, varied = QuantumCircuit(100, 1), QuantumCircuit(12, 66)
    with long.for_loop(range(1_001)):
        long.append(PauliProductMeasurement(Pauli("Z" * 100)), range(100), [0])
    for clbit, pair in enumerate(itertools.combinations(range(12), 2)):
        varied.append(PauliProductMeasurement(Pauli("ZZ")), pair, [clbit])
        varied.t(range(12))
        varied.barrier()
    refusals = [
        (long, "100,000 operations"),
        (varied, "at most 64 different rounds"),
        (QuantumCircuit(2001), "at most 2,000 qubits"),
    ]
    for circuit, message in refusals:
        with pytest.raises(CompileError, match=message):
            flag_pass_manager().run(circuit)
