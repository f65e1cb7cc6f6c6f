"""Tables III and IV of Liou and Lai, and their detection thresholds, beside our simulations."""

from dataclasses import replace

from qiskit_flags import gadgets, protocols
from qiskit_flags.analysis import pseudo_threshold
from qiskit_flags.protocols import Jump, NoiseRatios, Run, Segment, Word, branch

# The authors' program, github.com/slorqwq/parallel_sf, puts one-qubit noise p on both qubits of a
# CNOT, where the paper's text has two-qubit noise p.
PROGRAM_NOISE = NoiseRatios(two_qubit=0, two_qubit_each=1)

# Scheme, then the paper's memory and computation pseudo-thresholds at idle ratios 0 and 1.
SCHEMES = {
    "[[9,1,3]] parallel, Algorithm 4, complete": (
        lambda: protocols.shared_flag_correction("shor", algorithm=4, complete=True),
        (8.01e-3, 8.3e-4, 3.94e-4, 3.35e-5),
    ),
    "[[9,1,3]] parallel, Algorithm 4": (
        lambda: protocols.shared_flag_correction("shor", algorithm=4),
        (8.06e-3, 8.52e-4, 4.19e-4, 4.97e-5),
    ),
    "[[9,1,3]] parallel, Algorithm 3": (
        lambda: protocols.shared_flag_correction("shor"),
        (9.82e-3, 8.84e-4, 7.81e-4, 8.11e-5),
    ),
    "[[9,1,3]] flag": (
        lambda: protocols.standard_flag_correction("shor"),
        (7.41e-3, 3.18e-4, 4.31e-4, 2.09e-5),
    ),
    "[[9,1,3]] flag, Z checks in parallel": (
        lambda: protocols.shared_flag_correction(
            "shor",
            complete=True,
            gadgets=gadgets.shared_flag("shor", groups=[range(2, 8), [0], [1]]),
        ),
        (7.41e-3, 3.18e-4, 4.31e-4, 2.09e-5),
    ),
    "[[7,1,3]] flag": (
        lambda: protocols.standard_flag_correction("steane"),
        (8.31e-4, 2.53e-5, 2.07e-4, 7.38e-6),
    ),
    "[[7,1,3]] parallel": (protocols.mutual_flag_correction, (1.29e-3, 1.75e-4, 1.73e-4, 3.02e-5)),
    "Bacon-Shor-13": (protocols.bacon_shor_13, (8.57e-3, 6.21e-4, None, None)),
}
DETECTION = {
    "[[4,2,2]] flag": ("four-qubit", "standard"),
    "[[4,2,2]] parallel": ("four-qubit", "mutual"),
    "[[7,1,3]] flag": ("steane", "standard"),
    "[[7,1,3]] parallel": ("steane", "mutual"),
    "[[9,1,3]] flag": ("shor", "standard"),
    "[[9,1,3]] parallel": ("shor", "shared"),
}


def program_test(x, z):
    """The failures that the authors' program counts, on a 3 x 3 block.

    It takes any output without a syndrome for a success. Its ideal round swaps the corrections of
    the X syndromes 01 and 11, so those two alone leave a syndrome, and let a failure be seen.
    """
    x, z = x.reshape(-1, 3, 3), z.reshape(-1, 3, 3)
    signs = z.sum(axis=2) % 2
    wrong = ((x.sum(axis=2) > 1).sum(axis=1) % 2 == 1) | (signs.sum(axis=1) > 1)
    return wrong & (signs[:, 1] != signs[:, 2])


def bacon_shor_test(x, z):
    """The same oversight, had the program been used for Bacon-Shor-13."""
    rows, columns = x.reshape(-1, 3, 3).sum(axis=2) % 2, z.reshape(-1, 3, 3).sum(axis=1) % 2
    wrong = (rows.sum(axis=1) > 1) | (columns.sum(axis=1) > 1)
    return wrong & (columns[:, 1] != columns[:, 2])


def program_cycle():
    """Algorithm 3 as that program runs it.

    Its complete unflagged round is serial in X, with perfect preparations and measurements, and an
    X syndrome without a flag is left alone.
    """
    cycle = protocols.shared_flag_correction("shor")
    runs = {step.segment.name: step for step in cycle.steps if isinstance(step, Run)}
    from_x = cycle.steps[cycle.steps.index(runs["flagged X0"]) :]
    after_flag = from_x[: next(i for i, s in enumerate(from_x) if s == Jump("end")) + 2]
    z_gates = Segment("CX 0 9 1 10 3 11 4 12 6 13 7 14\nTICK\nCX 1 9 2 10 4 11 5 12 7 13 8 14")
    x_gates = [
        Segment("\nTICK\n".join(f"CX {ancilla} {q}" for q in order), waiting=range(9))
        for ancilla, order in ((15, (0, 2, 4, 3, 1, 5)), (16, (3, 5, 7, 6, 4, 8)))
    ]
    syndrome = Word.register("complete", 8)
    complete = [
        Run(Segment("R 9 10 11 12 13 14\nRX 15 16", noisy=False)),
        map(Run, [z_gates, *x_gates]),
        Run(Segment("MX 15 16\nM 9 10 11 12 13 14", noisy=False), syndrome),
        protocols.minimum_weight_correction("shor", syndrome),
    ]
    first = runs["flagged Z0"]
    steps = [first, branch(first.into.nonzero(), [complete, Jump("end")]), after_flag]
    return replace(cycle, steps=[steps, cycle.steps[-1]], noise=PROGRAM_NOISE)


def tables(precision: float, seed: int) -> str:
    """Markdown tables; `precision` is the relative half-width of each 95% interval."""

    def threshold(protocol, idle_ratio):
        options = {"idle_ratio": idle_ratio, "precision": precision, "seed": seed}
        return pseudo_threshold(protocol, **options).pseudo_threshold

    memory, computation = [], []
    for name, (build, paper) in SCHEMES.items():
        cycle = build()
        for ratio in (0, 1):
            if paper[ratio]:
                theirs = replace(cycle, noise=PROGRAM_NOISE)
                figures = [paper[ratio], threshold(cycle, ratio), threshold(theirs, ratio), None]
                if test := {"shor": program_test, "bacon-shor:3": bacon_shor_test}.get(
                    cycle.code.name
                ):
                    figures[3] = threshold(replace(theirs, failure=test), ratio)
                memory.append([name, ratio, *map(_figure, figures)])
            if paper[2 + ratio]:
                gate = protocols.cnot_extended_rectangle(cycle)
                theirs = replace(gate, noise=PROGRAM_NOISE)
                figures = [paper[2 + ratio], threshold(gate, ratio), threshold(theirs, ratio)]
                computation.append([name, ratio, *map(_figure, figures)])

    program = program_cycle()
    replica = [
        [label, *(_figure(threshold(replace(program, failure=test), ratio)) for ratio in (0, 1))]
        for label, test in (("Its own test", program_test), ("Ideal decoding", "correct"))
    ]

    detection = []
    for name, (code, flags) in DETECTION.items():
        cycle = protocols.flag_detection(code, flags=flags)
        gate = protocols.cnot_extended_rectangle(cycle)
        detection.append([name, *(_crossing(q, r, seed) for q in (cycle, gate) for r in (0, 1))])

    head = ["Scheme", "Idle ratio", "Paper", "Ours", "With the program's noise"]
    ratios = [f"{task}, idle ratio {r}" for task in ("Memory", "Computation") for r in (0, 1)]
    return "\n\n".join(
        [
            _table("Memory pseudo-thresholds", [*head, "With its noise and its test"], memory),
            _table("Computation pseudo-thresholds", head, computation),
            _table("The authors' program, rebuilt", ["Failure test", *ratios[:2]], replica),
            _table("Error detection", ["Scheme", *ratios], detection),
        ]
    )


def _crossing(protocol, idle_ratio, seed):
    """Near these thresholds few runs are accepted, so they are rough, or only bounded."""
    options = {"idle_ratio": idle_ratio, "precision": 0.1, "max_shots": 2_000_000, "seed": seed}
    try:
        return f"{pseudo_threshold(protocol, **options).pseudo_threshold:.1e}"
    except ValueError:
        found = protocols.simulate(protocol, 0.05, 10_000_000, idle_ratio=idle_ratio, seed=seed)
        return "above 5.0e-02" if found.interval[1] < 0.05 else "too few runs accepted"


def _figure(value):
    return "" if value is None else f"{value:.2e}"


def _table(title, head, rows):
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in [head, ["---"] * len(head), *rows]]
    return "\n".join([f"**{title}**", "", *lines])


if __name__ == "__main__":
    print(tables(0.05, 0))
