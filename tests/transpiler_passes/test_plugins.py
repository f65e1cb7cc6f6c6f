import itertools
import pickle

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap, Layout, generate_preset_pass_manager
from qiskit.transpiler.preset_passmanagers.plugin import list_stage_plugins

import qiskit_flags as qf
from transpiler_passes import CompileError, flag_pass_manager, summary

STAGES = ("init", "layout", "routing", "translation", "optimization", "scheduling")
GRID = CouplingMap.from_grid(3, 4)


def methods(*stages):
    return {f"{stage}_method": "flag_bridge" for stage in stages}


@pytest.fixture(scope="module")
def backend():
    return GenericBackendV2(12, ["cz", "sx", "x", "rz"], coupling_map=GRID, seed=0)


@pytest.fixture(scope="module")
def memory():
    return qf.memory_experiment("four-qubit", 2)


def planned_gates(circuit):
    return sum(len(item.qubits) == 2 and item.name != "barrier" for item in circuit.data)


def test_every_stage_is_registered():
    assert all("flag_bridge" in list_stage_plugins(stage) for stage in STAGES)


def test_all_stages_together_are_the_pass_manager(backend, memory):
    manager = generate_preset_pass_manager(0, backend, seed_transpiler=5, **methods(*STAGES))
    assert manager.run(memory) == flag_pass_manager(backend, 5, optimization_level=0).run(memory)


@pytest.mark.parametrize(
    "level", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3))]
)
def test_every_level_keeps_the_distance(level, backend, memory, check_isa, check_silent):
    compiled = transpile(memory, backend, optimization_level=level, **methods(*STAGES))
    check_isa(compiled, backend)
    check_silent(compiled)
    assert qf.verify(compiled).distance == summary(compiled).certificate.distance == 2


@pytest.mark.parametrize("level", range(4))
def test_qiskit_s_own_later_stages_cancel_no_flag(level, backend, check_isa):
    # The user's flag has no barriers, and its gates commute with those between them.
    check = QuantumCircuit(6, 2)
    check.h(4)
    check.cx(4, [0, 5, 1, 2, 5, 3])
    check.h(4)
    check.measure([4, 5], [0, 1])
    cancelled = transpile(check, basis_gates=["cx", "u"], optimization_level=2)
    assert qf.verify(cancelled, code="four-qubit").distance == 1
    options = {"optimization_level": level, "initial_layout": [1, 4, 8, 11, 5, 6]}
    whole = flag_pass_manager(backend, **options).run(check)
    later = STAGES[2:]
    for stages in itertools.chain(*(itertools.combinations(later, n) for n in (0, 1, 3))):
        compiled = transpile(check, backend, **options, **methods("init", "layout", *stages))
        check_isa(compiled, backend)
        assert planned_gates(compiled) == planned_gates(whole), stages
        assert compiled.layout.final_index_layout() == options["initial_layout"]
        assert qf.verify(compiled, code="four-qubit").distance == 2, stages


@pytest.mark.parametrize("level", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_the_summary_follows_the_circuit_through_later_stages(level, backend, memory):
    compiled = transpile(memory, backend, optimization_level=level, **methods("init", "layout"))
    assert summary(compiled).certificate == qf.verify(compiled)
    assert list(summary(compiled).data_qubits) == compiled.layout.final_index_layout()


@pytest.mark.parametrize("form", [list, dict, Layout])
def test_initial_layout(form, backend, memory):
    sites = [1, 4, 7, 10]
    by_qubit = dict(zip(memory.qubits, sites, strict=True))
    given = sites if form is list else form(by_qubit)
    compiled = transpile(
        memory, backend, optimization_level=0, initial_layout=given, **methods(*STAGES)
    )
    assert compiled.layout.final_index_layout() == sites


@pytest.mark.parametrize("stages", [("layout",), ("layout", "routing"), ("routing",)])
def test_without_the_init_stage_a_fenced_circuit_is_safe_but_warned_of(stages, backend, check_isa):
    gadget = qf.gadgets.t_flag("XXXX", t=1).circuit
    options = {"initial_layout": [1, 4, 8, 11, 5, 6]} if stages == ("routing",) else {}
    with pytest.warns(UserWarning, match="pass init_method='flag_bridge' too"):
        compiled = transpile(gadget, backend, optimization_level=2, **options, **methods(*stages))
    check_isa(compiled, backend)
    assert qf.verify(compiled, code="four-qubit").distance == 2


def test_init_and_routing_keep_a_given_layout(backend, memory, check_isa):
    options = {"optimization_level": 0, "initial_layout": [1, 4, 7, 10]}
    compiled = transpile(memory, backend, **options, **methods("init", "routing"))
    check_isa(compiled, backend)
    assert compiled.layout.final_index_layout() == [1, 4, 7, 10]
    assert summary(compiled).certificate.distance == 2


def test_init_alone_is_refused(backend, memory):
    with pytest.raises(CompileError, match="layout_method must be 'flag_bridge'"):
        transpile(memory, backend, **methods("init"))


@pytest.mark.parametrize("stages", [STAGES[:2], STAGES])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"basis_gates": ["cz", "sx", "rz"]},
        {"coupling_map": GRID},
        {"coupling_map": GRID, "basis_gates": ["ecr", "sx", "x", "rz"]},
        {"coupling_map": GRID, "basis_gates": ["cx", "h", "s", "sdg", "x", "z"]},
    ],
)
def test_loose_constraints(options, stages, memory, check_isa):
    compiled = transpile(memory, optimization_level=0, **options, **methods(*stages))
    assert qf.verify(compiled).distance == 2
    if "coupling_map" in options:
        check_isa(compiled, GRID)
    if "basis_gates" in options:
        assert set(compiled.count_ops()) <= {*options["basis_gates"], "measure", "reset", "barrier"}


def test_the_later_stages_also_follow_qiskit_s_own_routing(backend, check_isa, check_same):
    circuit = QuantumCircuit(4, 4)
    circuit.ry(0.5, 0)
    circuit.cx([0, 0, 0, 1, 2], [1, 2, 3, 2, 3])
    circuit.measure(range(4), range(4))
    compiled = transpile(circuit, backend, seed_transpiler=0, **methods(*STAGES[3:]))
    check_isa(compiled, backend)
    check_same(circuit, compiled)


def test_a_list_of_circuits_and_a_pickled_manager(backend, memory):
    manager = pickle.loads(pickle.dumps(flag_pass_manager(backend, optimization_level=0)))
    both = manager.run([memory, qf.memory_experiment("four-qubit", 2, "X")])
    assert summary(both[0]).data_qubits == summary(both[1]).data_qubits
