"""The catalog compiled for IBM chips, beside Qiskit's own routing; and compile time against rounds.

    python benchmarks/compiler.py [--codes NAME ...] [--devices NAME ...] [--only table|rounds]

Prints Markdown. The whole table takes about 80 minutes on two cores.
"""

import argparse
import time
import warnings

import numpy as np
from qiskit import transpile

import qiskit_flags as qf
from qiskit_flags.execution import get_backend
from transpiler_passes import DistanceError, flag_pass_manager, summary

CODES = [
    *("four-qubit", "five-qubit", "steane", "shor", "repetition:5", "surface:3", "bacon-shor:3"),
    *("heavy-hex:3", "hamming-15", "reed-muller-15", "heavy-hex:5", "surface:5", "color-17"),
    "color-19",
]
DEVICES = ["fake_boston", "fake_fez", "fake_nighthawk", "fake_miami"]
ROUNDS, SEEDS = 3, 20
# Each basis is sampled in doubling batches until one of these is reached.
ERRORS, SHOTS, SECONDS = 2_000, 400_000, 4


def logical_error(circuits, backend):
    """The mean over the bases, with its standard error in the last digits."""
    rates, variance = [], 0.0
    for circuit in circuits:
        noisy = qf.to_stim(circuit, backend)
        model = noisy.detector_error_model(approximate_disjoint_errors=True)
        decoder = qf.decoders.compile_decoder(model)
        sampler = noisy.compile_detector_sampler(seed=0)
        shots, errors, start = 0, 0, time.perf_counter()
        while errors < ERRORS and shots < SHOTS and time.perf_counter() - start < SECONDS:
            events, flips = sampler.sample(max(shots, 100), separate_observables=True)
            errors += (decoder.decode(events).flips != flips).any(axis=1).sum()
            shots += len(events)
        rates.append(errors / shots)
        variance += max(errors, 1) * (1 - errors / shots) / (shots * len(circuits)) ** 2
    digits = 1 - int(np.floor(np.log10(np.sqrt(variance) / 2)))
    return f"{np.mean(rates):.{digits - 1}f}({np.sqrt(variance) * 10 ** (digits - 1):.0f})"


def ours(experiments, backend):
    """At the code's distance, or else the highest that a search reaches; and that search's time."""
    demand = None
    while True:
        manager = flag_pass_manager(backend, seed=0, min_distance=demand)
        start = time.perf_counter()
        try:
            return [manager.run(each) for each in experiments], time.perf_counter() - start
        except DistanceError:
            demand = (demand or min(qf.verify(each).distance for each in experiments)) - 1


def qiskits(experiments, backend):
    """Textbook flag circuits with no resets, at the seed with the fewest expected faults."""

    def faults(circuit):
        model = qf.to_stim(circuit, backend).detector_error_model(approximate_disjoint_errors=True)
        return sum(each.args_copy()[0] for each in model.flattened() if each.type == "error")

    def routed(circuit, seed):
        # Levels 2 and 3 would delete the flags.
        return transpile(circuit, backend, optimization_level=1, seed_transpiler=seed)

    textbook = flag_pass_manager(None, optimization_level=0, reset="none").run(experiments)
    seed = min(range(SEEDS), key=lambda each: faults(routed(textbook[0], each)))
    return [routed(each, seed) for each in textbook]


def table(codes, devices):
    for device in devices:
        backend = get_backend(device)
        print(f"\n**{device}**\n")
        print(
            "| Code | Qubits | Gates | µs | Distance | Logical error | Compile, s "
            "| Qiskit: gates | Distance | Logical error |\n" + "|---" * 10 + "|"
        )
        for code in codes:
            bases = "Z" if code.startswith("repetition") else "XZ"
            experiments = [qf.memory_experiment(code, ROUNDS, basis) for basis in bases]
            circuits, seconds = ours(experiments, backend)
            routed, figures = qiskits(experiments, backend), summary(circuits[0])
            distance = min(summary(each).certificate.distance for each in circuits)
            full = min(qf.verify(each).distance for each in experiments)
            cells = [
                code,
                figures.num_qubits,
                figures.two_qubit_gates,
                f"{figures.duration * 1e6:.1f}",
                distance if distance == full else f"**{distance}** of {full}",
                logical_error(circuits, backend),
                f"{seconds:.0f}",
                routed[0].num_nonlocal_gates(),
                min(qf.verify(each).distance for each in routed),
                logical_error(routed, backend),
            ]
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def rounds():
    backend = get_backend("fake_boston")
    print("\n| Rounds | With the search, s | Without, s | Qiskit, s | Without / Qiskit |")
    print("|---" * 5 + "|")
    for count in (3, 6, 12, 21, 30):
        experiment = qf.memory_experiment("steane", count)
        textbook = flag_pass_manager(None, optimization_level=0, reset="none").run(experiment)
        manager, times = flag_pass_manager(backend, seed=0), [time.perf_counter()]
        for _ in range(2):  # The second run reuses the layout.
            manager.run(experiment)
            times.append(time.perf_counter())
        transpile(textbook, backend, optimization_level=1, seed_transpiler=0)
        first, again, peer = np.diff([*times, time.perf_counter()])
        print(f"| {count} | {first:.1f} | {again:.2f} | {peer:.2f} | {again / peer:.0f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--codes", nargs="+", default=CODES)
    parser.add_argument("--devices", nargs="+", default=DEVICES)
    parser.add_argument("--only", choices=["table", "rounds"])
    args = parser.parse_args()
    warnings.filterwarnings("ignore", ".*[Nn]ighthawk")
    # Numba compiles on first use.
    warm = flag_pass_manager(get_backend("fake_boston"), optimization_level=0)
    warm.run(qf.memory_experiment("steane"))
    if args.only != "rounds":
        table(args.codes, args.devices)
    if args.only != "table":
        rounds()


if __name__ == "__main__":
    main()
