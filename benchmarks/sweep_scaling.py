"""How a sweep scales from one worker to several, beside sinter on the same circuits.

Times are wall-clock and include starting the workers, so run it on an idle machine:

    python benchmarks/sweep_scaling.py [--workers 2] [--shots 2500000] [--dask]
"""

import argparse
import os
import time

# One worker must mean one core, so the decoders' own threads are off before they load.
os.environ.update(NUMBA_NUM_THREADS="1", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import sinter

import qiskit_flags as qf

CODES, RATES, ROUNDS = ["surface:5", "surface:7"], [0.004, 0.008], 5


def local(workers: int, shots: int, **options) -> list[int]:
    options = options or {"workers": workers}
    limits = {"max_shots": shots, "max_errors": shots}
    stats = qf.analysis.sweep(
        CODES, RATES, rounds=ROUNDS, decoder="matching", seed=0, **limits, **options
    )
    return [each.errors for each in stats]


def dask(workers: int, shots: int) -> list[int]:
    import distributed

    with distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        return local(workers, shots, scheduler=cluster.scheduler_address)


def peer(workers: int, shots: int) -> list[int]:
    tasks = [
        sinter.Task(circuit=qf.to_stim(qf.memory_experiment(code, ROUNDS), p))
        for code in CODES
        for p in RATES
    ]
    stats = sinter.collect(
        num_workers=workers,
        tasks=tasks,
        decoders=["flags-matching"],
        custom_decoders=qf.sinter_decoders(),
        max_shots=shots,
    )
    return sorted(each.errors for each in stats)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--shots", type=int, default=2_500_000, help="for each of four points")
    parser.add_argument("--dask", action="store_true", help="also time a local Dask cluster")
    args = parser.parse_args()
    local(1, 1000)  # Imports.
    runners = {"sweep": local, "sinter": peer} | ({"sweep on Dask": dask} if args.dask else {})
    print(f"| Runner | 1 worker | {args.workers} workers | Speed-up | Same counts |")
    print("|---|---|---|---|---|")
    for name, runner in runners.items():
        seconds, counts = [], []
        for workers in (1, args.workers):
            start = time.perf_counter()
            counts.append(runner(workers, args.shots))
            seconds.append(time.perf_counter() - start)
        one, many = seconds
        same = "yes" if counts[0] == counts[1] else "no"
        print(f"| {name} | {one:.1f} s | {many:.1f} s | {one / many:.2f} | {same} |", flush=True)


if __name__ == "__main__":
    main()
