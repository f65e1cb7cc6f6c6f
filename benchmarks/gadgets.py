"""Sizes of the gadgets, the cost of checking and decoding them, and their logical error rates.

    python benchmarks/gadgets.py [flags | check | decoders | connected | memory ...]

Times are CPU time on one core. `flags` compares with mqt.qecc if that is installed.
"""

import argparse
import importlib.util
import random
import resource
import sys
import time
from functools import partial

from qiskit import AncillaRegister, ClassicalRegister, QuantumCircuit, QuantumRegister

import qiskit_flags as qf
from qiskit_flags import gadgets

MEMORY_NOISE = qf.UniformNoise(one_qubit=1e-3, two_qubit=1e-3, measurement=1e-3, reset=1e-3)


def timed(function, *args, **options):
    start = time.process_time()
    return function(*args, **options), time.process_time() - start


def peer_flags(weight, t):
    from mqt.qecc.circuit_synthesis.synthesis_utils import measure_flagged

    data, ancilla, result = QuantumRegister(weight), AncillaRegister(1), ClassicalRegister(1)
    circuit = QuantumCircuit(data, ancilla, result)
    try:
        measure_flagged(circuit, list(data), ancilla[0], result[0], t, z_measurement=False)
    except NotImplementedError:
        return "-"
    verdict = gadgets.check_t_flag(gadgets.Gadget(circuit, ["X" * weight]), t)
    return f"{circuit.num_qubits - weight - 1}{'' if verdict else '*'}"


def flags():
    weights = range(4, 17)
    print("Flag qubits (* fails Definition 6)")
    print(f"{'weight':16}", *(f"{weight:>3}" for weight in weights))
    for t in (2, 3):
        built = [gadgets.t_flag("X" * weight, t) for weight in weights]
        ours = [f"{g.num_flags}{'' if gadgets.check_t_flag(g, t) else '*'}" for g in built]
        print(f"t = {t}           ", *(f"{cell:>3}" for cell in ours))
        if importlib.util.find_spec("mqt") and importlib.util.find_spec("mqt.qecc"):
            print(f"t = {t}, mqt.qecc ", *(f"{peer_flags(weight, t):>3}" for weight in weights))


def check():
    gadget = gadgets.bch("X" * 15, 3, 5)
    verdict, seconds = timed(gadgets.check_corrections, gadget, 3)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    print(
        f"w = 15, t = 3, five repetitions: {len(verdict.corrections):,} corrections in "
        f"{seconds:.1f} s, with {peak / 1e9:.2f} GB for the whole process"
    )
    for count_all_errors in (False, True):
        print(f"Table IV for 2 to 5 repetitions, count_all_errors={count_all_errors}")
        for t in (1, 2, 3):
            built = (gadgets.bch("X" * 15, t, repetitions) for repetitions in range(2, 6))
            passes = partial(gadgets.check_corrections, t=t, count_all_errors=count_all_errors)
            print(f"  t = {t}:", *("Y" if passes(gadget) else "N" for gadget in built))


def decoders():
    rng = random.Random(0)
    for weight, t, method, repetitions in [
        (15, 2, "brute-force", 5),
        (15, 2, "intermediate", 5),
        (15, 2, "majority", 9),
        (1000, 3, "intermediate", 7),
        (1000, 3, "majority", 16),
    ]:
        gadget, building = timed(gadgets.bch, "X" * weight, t, repetitions)
        decode, preparing = timed(gadgets.flag_decoder, gadget, t, method=method)
        _, emitting = timed(getattr, gadget, "circuit")
        columns = gadget.unfolded_matrix.T
        patterns = [sum(rng.choice(columns) for _ in range(t)) % 2 for _ in range(300)]
        corrections, decoding = timed(list, map(decode, patterns))
        assert None not in corrections
        print(
            f"w = {weight}, t = {t}, {method}: {gadget.num_flags} flags, {len(gadget.steps):,} "
            f"gates; gadget and decoder {building + preparing:.2f} s, circuit {emitting:.2f} s, "
            f"{decoding / len(patterns) * 1e3:.2f} ms a pattern"
        )


def connected():
    print("Steane code, four rounds: ancillas, two-qubit gates, verdict")
    for options in [
        {"as_published": True},
        {},
        {"connection": "propagator"},
        {"connection": "none"},
        {"connection": "direct"},
        {"parallel": True, "z_flags": False},
        {"parallel": True},
        {"family": "prabhu-reichardt"},
        {"family": "prabhu-reichardt", "parallel": True},
    ]:
        gadget = gadgets.connected(qf.codes.get("steane"), **options)
        verdict = gadgets.check_extraction(gadget, 1)
        outcome = "passes" if verdict else verdict.counterexample.reason
        print(
            f"  {options}: {gadget.num_ancillas}, {gadget.circuit.num_nonlocal_gates()}, {outcome}"
        )


def memory():
    print("Steane code, three rounds, Z basis, every gate, reset and measurement failing at 1e-3")
    for name in ("t-flag", "shared-flag", "prabhu-reichardt", "bch"):
        circuit = qf.memory_experiment("steane", rounds=3, gadget=name)
        result = qf.StimSampler(MEMORY_NOISE, seed=0).run([circuit], shots=200_000).result()
        decoded = qf.decode(circuit, result[0], noise=MEMORY_NOISE)
        print(
            f"  {name}: {circuit.num_qubits} qubits, {circuit.num_nonlocal_gates()} two-qubit "
            f"gates, distance {qf.verify(circuit).distance}, {decoded.errors} errors in "
            f"{decoded.shots:,} shots"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (check, flags, decoders, connected, memory)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    for name in chosen:
        parts[name]()
