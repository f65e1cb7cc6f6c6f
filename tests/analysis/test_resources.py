import math

import pytest
from qiskit.transpiler import Target

from qiskit_flags import codes, gadgets
from qiskit_flags.analysis import OperationTimes, ancilla_counts, compare_gadgets


@pytest.mark.parametrize(
    ("weight", "one_fault", "prabhu_reichardt", "two_faults"),
    [(25, 16, 6, 51), (50, 19, 7, 61), (75, 22, 8, 71), (100, 22, 8, 71)],
)
def test_table_i(weight, one_fault, prabhu_reichardt, two_faults):
    for t, expected in ((1, one_fault), (2, two_faults)):
        assert gadgets.bch("X" * weight, t).num_ancillas == expected
        assert ancilla_counts([weight], t, rounds=1).bch == expected
    assert ancilla_counts([weight], 1, rounds=1).prabhu_reichardt == prabhu_reichardt
    assert gadgets.prabhu_reichardt("X" * weight).num_ancillas <= prabhu_reichardt


@pytest.mark.parametrize(
    ("n", "weight", "count", "row"), [(31, 16, 10, (1240, 139, 200)), (23, 8, 22, (2024, 245, 352))]
)
def test_table_ii(n, weight, count, row):
    counts = ancilla_counts([weight] * count, 1)
    assert (counts.connected_published, counts.prabhu_reichardt) == row[1:]
    # The paper's Shor column is L s n, although it is headed L s w.
    assert (counts.shor, ancilla_counts([n] * count, 1).shor) == (4 * count * weight, row[0])


@pytest.mark.parametrize(
    ("t", "weights", "row"),
    [
        (2, [52] * 44, (20_592, 14_291)),
        (3, [59] * 96, (90_624, 85_538)),
        # The paper gives this row's weights only as a mean just over 10, and its total.
        (4, [10] * 1913 + [11] * 146, (518_400, 496_933)),
    ],
)
def test_table_iii(t, weights, row):
    counts = ancilla_counts(weights, t)
    assert (counts.shor, counts.connected_published) == row


@pytest.mark.parametrize(("t", "family"), [(1, "prabhu-reichardt"), (2, "bch")])
def test_the_connected_count_is_that_of_the_circuit(t, family):
    gadget = gadgets.connected(codes.get("shor"), t, rounds=3, family=family)
    assert gadget.num_ancillas == ancilla_counts([2] * 6 + [6] * 2, t, rounds=3).connected


def test_algorithm_1():
    def shor(measurement, reset):
        times = OperationTimes(two_qubit_gate=2, measurement=measurement, reset=reset)
        return ancilla_counts([4] * 6, 1, backend=times).shor

    assert [shor(0, 0), shor(4, 4), shor(4, 5), shor(4, math.inf)] == [4, 8, 12, 96]


def test_section_x_favours_flags_for_the_shor_code_but_not_for_the_steane_code():
    times = OperationTimes(two_qubit_gate=13, measurement=500, reset=160)
    shor, steane = (ancilla_counts(w, 1, backend=times) for w in ([6] * 2, [4] * 6))
    assert shor.connected_published < shor.shor
    assert steane.connected_published > steane.shor


def test_times_of_a_backend(device):
    times = OperationTimes.from_backend(device("boston"))
    assert times.two_qubit_gate == pytest.approx(68e-9)
    assert 1e-6 < times.measurement < 3e-6 and 1e-6 < times.reset < 3e-6
    assert OperationTimes.from_backend(device("miami")).reset == math.inf


def test_comparison_for_a_pauli():
    times = OperationTimes(two_qubit_gate=1, measurement=10, reset=100)
    costs = compare_gadgets("X" * 26, 2, times)
    assert costs["t-flag"] == ("t-flag", "detects", 13, 50, 50, 60.0, None)
    assert costs["t-flag, reused"].ancillas == 5
    assert costs["t-flag, reused"].duration > 2 * costs["t-flag"].duration
    assert (costs["bch"].ancillas, costs["shor"].ancillas) == (51, 26)
    assert "prabhu-reichardt" not in costs
    assert len(str(costs).splitlines()) == len(costs) + 1


def test_comparison_for_a_code_on_devices(device):
    with_reset = compare_gadgets("steane", 1, device("boston"))
    assert with_reset["t-flag"][2:5] == (2, 36, 36)
    assert with_reset["grid, compact"].placement == "routed"
    assert {"shared-flag", "mutual-flag", "connected, bch"} <= set(with_reset)
    without = compare_gadgets("steane", 1, device("miami"), rounds=4)
    assert without["t-flag"].ancillas == 48
    assert without["bch"].placement == "too large"
    assert compare_gadgets("ZZ", 1, device("boston"))["bare"].placement == "embeds"


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: ancilla_counts([], 1), TypeError, "weights"),
        (lambda: ancilla_counts([0], 1), ValueError, "weights"),
        (lambda: ancilla_counts([4], 1, backend="boston"), TypeError, "backend"),
        (lambda: OperationTimes.from_backend(Target()), ValueError, "duration"),
        (lambda: OperationTimes(two_qubit_gate=0, measurement=1, reset=1), ValueError, "above 0"),
        (lambda: OperationTimes(two_qubit_gate=1, measurement=-1, reset=1), ValueError, "measure"),
        (lambda: compare_gadgets("stean", 1), ValueError, "steane"),
        (lambda: compare_gadgets("steane", 1, rounds=1000), ValueError, "at most 5,000"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
