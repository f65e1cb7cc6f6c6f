"""The cost of simulating and verifying adaptive protocols, in CPU time on one core.

python benchmarks/protocol_speed.py
"""

import argparse
import time

import stim

from qiskit_flags import analysis, protocols


def stim_peer(protocol: protocols.Protocol, p: float) -> stim.Circuit:
    """The fault-free path with the same noise, and a detector on each result."""
    lines = []
    for segment in protocol.fault_free_path:
        for layer in segment._layers_with_idles:
            idle = [op.qubits[0] for op in layer if op.kind == "idle"]
            for op in layer:
                qubits = " ".join(map(str, op.qubits))
                if op.kind == "measurement":
                    lines += [f"{op.name}({2 * p / 3}) {qubits}", "DETECTOR rec[-1]"]
                elif op.kind == "preparation":
                    lines += [
                        str(op),
                        f"{'Z' if op.name == 'RX' else 'X'}_ERROR({2 * p / 3}) {qubits}",
                    ]
                elif op.kind != "idle":
                    lines += [str(op), f"DEPOLARIZE{len(op.qubits)}({p}) {qubits}"]
            lines.append(f"DEPOLARIZE1({p}) {' '.join(map(str, idle))}")
    return stim.Circuit("\n".join(lines))


def seconds(work, repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=4_000_000)
    shots = parser.parse_args().shots

    steane, p = protocols.flag_ftec("steane"), 1e-3
    protocols.simulate(steane, p, 1)
    ours = seconds(lambda: protocols.simulate(steane, p, shots, seed=0), 5) / shots
    sampler = stim_peer(steane, p).compile_detector_sampler(seed=0)
    # Stim gets its best batch size.
    peer = min(
        seconds(lambda b=batch: [sampler.sample(b, bit_packed=True) for _ in range(shots // b)], 3)
        / (shots // batch * batch)
        for batch in (min(shots, 2**k) for k in (10, 12, 14, 16))
    )
    print(f"Steane cycle at p = {p}: {ours * 1e9:.0f} ns a shot, corrected and judged")
    print(f"stim on its fault-free path: {peer * 1e9:.0f} ns a shot; ratio {ours / peer:.2f}")

    start = time.process_time()
    color = protocols.flag_ftec("color-19")
    found = analysis.pseudo_threshold(color, precision=0.05, seed=0)
    low, high = (bound / found.pseudo_threshold - 1 for bound in found.interval)
    print(
        f"color-19 pseudo-threshold {found.pseudo_threshold:.2e} ({low:+.1%}, {high:+.1%}), "
        f"tables and proof included: {time.process_time() - start:.1f} s"
    )
    start = time.process_time()
    rate = protocols.simulate(color, 2e-7, seed=0)
    print(
        f"color-19 at p = 2e-7: {rate.logical_error_rate:.2e} ({rate.interval[0]:.2e} to "
        f"{rate.interval[1]:.2e}) from {rate.shots:,} shots: {time.process_time() - start:.2f} s"
    )
    for name in ("five-qubit", "steane", "hamming-15", "color-17", "color-19"):
        protocol, start = protocols.flag_ftec(name), time.process_time()
        verdict = protocols.verify_protocol(protocol)
        print(
            f"verify {name}, t = {verdict.t}: {'holds' if verdict else 'FAILS'}, "
            f"{verdict.cases:,} cases, {time.process_time() - start:.2f} s"
        )


if __name__ == "__main__":
    main()
