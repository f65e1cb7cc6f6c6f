"""Accuracy, speed and memory of the default decoder, beside other decoders on the same shots.

    python benchmarks/decoders.py DATA [files | devices | rounds | memory | learning ...]

DATA is the folder of outside circuits and shots. Times are CPU time on one core.
"""

import argparse
import importlib.util
import multiprocessing
import os
import resource
import sys
import time
from pathlib import Path

import numpy as np
import pymatching
import stim
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit_ibm_runtime import fake_provider

import qiskit_flags as qf
from qiskit_flags.decoders import compile_decoder, decode_events

FILES = [
    ("decoding/steane_boston_reset.stim", 20_000),
    ("decoding/steane_boston_no_reset.stim", 20_000),
    ("circuits/heavyhex_d5_Z_cx.stim", 10_000),
    ("circuits/superdense_color_code_d5_r20_p1000.stim", 10_000),
]
DEVICES = [
    ("steane", "boston", 10_000),
    ("steane", "fez", 5_000),
    ("steane", "miami", 10_000),
    ("surface:3", "boston", 10_000),
    ("hamming-15", "nighthawk", 2_000),
]
SECONDS = {"Tesseract": 45, "BP-OSD": 8, "PyMatching": 8}  # After these, a rival stops early.


def timed(function, *args, **kwargs):
    start = time.process_time()
    return function(*args, **kwargs), time.process_time() - start


def compiled(code, device, rounds):
    from transpiler_passes import flag_pass_manager

    backend = getattr(fake_provider, f"Fake{device.title()}")()
    circuit = qf.memory_experiment(qf.codes.get(code), rounds=rounds)
    return flag_pass_manager(backend, seed=0, optimization_level=1).run(circuit), backend


def model_of(circuit, **options):
    return circuit.detector_error_model(approximate_disjoint_errors=True, **options)


def sample(circuit, shots):
    sampler = circuit.compile_detector_sampler(seed=1)
    return sampler.sample(shots, separate_observables=True, bit_packed=True)


def packed(decoder):
    return lambda events: decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)


def rivals(circuit):
    """Each rival's name and its function from packed events to packed flips."""
    if importlib.util.find_spec("tesseract_decoder"):
        from tesseract_decoder import TesseractSinterDecoder

        yield (
            "Tesseract",
            packed(TesseractSinterDecoder().compile_decoder_for_dem(dem=model_of(circuit))),
        )
    yield "BP-OSD", packed(compile_decoder(model_of(circuit), decoder="bposd"))
    try:
        edges = model_of(circuit, decompose_errors=True)
        graph = pymatching.Matching.from_detector_error_model(edges, enable_correlations=True)
    except ValueError:
        return
    options = {"bit_packed_shots": True, "bit_packed_predictions": True}
    yield "PyMatching", lambda e: graph.decode_batch(e, enable_correlations=True, **options)


def compare(title, circuit, shots):
    events, flips = sample(circuit, shots)
    decoder, setup = timed(compile_decoder, model_of(circuit))
    predictions, own = timed(decoder.decode, events, bit_packed=True)
    wrong = (np.packbits(predictions.flips, axis=1, bitorder="little") != flips).any(axis=1)
    print(f"{title}: {shots:,} shots, {circuit.num_detectors} detectors")
    print(
        f"  {decoder.name:<10} {wrong.sum():>5} errors {shots / own:>9,.0f} shots/s  "
        f"expects {(1 - predictions.confidence).sum():.0f} errors, set-up {setup:.1f} s"
    )
    for name, predict in rivals(circuit):
        guesses, seconds, done = [], 0.0, 0
        while done < shots and seconds < SECONDS[name]:
            guess, taken = timed(predict, events[done : done + 20 + done // 4])
            guesses.append(guess)
            seconds, done = seconds + taken, done + len(guess)
        errors = (np.concatenate(guesses) != flips[:done]).any(axis=1).sum()
        part = f", and makes {wrong[:done].sum()} errors in these {done:,}" if done < shots else ""
        print(
            f"  {name:<10} {errors:>5} errors {done / seconds:>9,.0f} shots/s  "
            f"auto is {seconds / done * shots / own:.3g} times as fast{part}",
            flush=True,
        )


def files(data):
    for path, shots in FILES:
        compare(Path(path).stem, stim.Circuit.from_file(data / path), shots)


def devices(data):
    for code, device, shots in DEVICES:
        compare(f"{code} on fake_{device}", qf.to_stim(*compiled(code, device, 3)), shots)


def rounds(data):
    print("steane on fake_boston: 5,000 shots")
    for count in (3, 6, 12, 21, 30):
        circuit = qf.to_stim(*compiled("steane", "boston", count))
        events = sample(circuit, 5_000)[0]
        decoder = compile_decoder(model_of(circuit))
        microseconds = 1e6 * timed(decoder.decode, events, bit_packed=True)[1]
        print(
            f"  {count:>2} rounds, {decoder.name}: {microseconds / len(events):>4.0f} us a shot, "
            f"{microseconds / len(np.unique(events, axis=0)) / count:.1f} us a round of each "
            "distinct syndrome",
            flush=True,
        )


def ten_million(data):
    circuit = stim.Circuit.from_file(data / FILES[0][0])
    sampler = circuit.compile_detector_sampler(seed=1)
    blocks = (sampler.sample(10**5, separate_observables=True, bit_packed=True) for _ in range(100))
    events, flips = map(np.concatenate, zip(*blocks, strict=True))
    result, seconds = timed(decode_events, circuit, events, flips, bit_packed=True)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"{result.shots:,} shots of {Path(FILES[0][0]).stem}: error rate "
        f"{result.logical_error_rate:.4f}, {seconds:.0f} s, "
        f"peak {peak / (1e6 if sys.platform == 'darwin' else 1e3):.0f} MB"
    )


def memory(data):
    """In a process of its own, which starts from its parent's peak, so this goes first."""
    process = multiprocessing.get_context("spawn").Process(target=ten_million, args=(data,))
    process.start()
    process.join()


def learning(data):
    qubits, ancillas = QuantumRegister(3), QuantumRegister(2)
    syndrome, final = ClassicalRegister(10, "syndrome"), ClassicalRegister(3, "final_state")
    circuit = QuantumCircuit(qubits, ancillas, syndrome, final)
    for start in range(0, 10, 2):
        circuit.cx(qubits[:2], ancillas)
        circuit.cx(qubits[1:], ancillas)
        circuit.measure(ancillas, syndrome[start : start + 2])
        circuit.reset(ancillas)
    circuit.measure(qubits, final)
    detectors = [[0], [1], *([i - 2, i] for i in range(2, 10)), [8, 10, 11], [9, 11, 12]]
    circuit = qf.Parities(detectors, [[10]]).attach(circuit)
    shots = qf.load_result(data / "results" / "repetition_d3_r5_first50000.json")
    print("Real repetition-code shots: errors in 50,000")
    for name, noise in (("default model", None), ("uniform 1%", 0.01)):
        plain, learned = (qf.decode(circuit, shots, noise, learn=x).errors for x in (False, True))
        print(f"  {name}: {plain:,}, and {learned:,} with learn=True")


def main():
    topics = {topic.__name__: topic for topic in (memory, files, devices, rounds, learning)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(topics)}; default: all")
    args = parser.parse_args()
    if unknown := set(args.topics) - set(topics):
        parser.error(f"unknown topics: {', '.join(unknown)}")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    for name in ("exact", "beam"):  # Numba compiles on first use.
        compile_decoder(stim.DetectorErrorModel("error(0.1) D0 L0"), decoder=name).decode([[1]])
    for name in args.topics or topics:
        topics[name](args.data)


if __name__ == "__main__":
    main()
