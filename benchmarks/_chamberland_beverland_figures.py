"""Tables 2 to 6 of Chamberland and Beverland beside our simulations, and what moves them."""

from dataclasses import replace

import numpy as np
import stim

from qiskit_flags import codes, protocols
from qiskit_flags.analysis import pseudo_threshold
from qiskit_flags.protocols import Jump, Label, NoiseRatios, Run, Segment, Word

RATIOS = (1, 0.1, 0.01)

# The paper's tables, protocol, code, qubits, time steps, and pseudo-thresholds at the three ratios.
PAPER = [
    ("3", "flag-ftec", "five-qubit", 7, "64 to 88", (7.09e-5, 1.11e-4, 2.32e-5)),
    ("3, 6", "flag-ftec", "steane", 9, "72 to 108", (3.39e-5, 8.68e-5, 1.41e-5)),
    ("2, 4, 5", "flag-ftec", "color-19", 22, "504 to 960", (1.14e-5, 6.70e-5, 7.74e-5)),
    ("6", "flag-ftec-four-ancillas", "steane", 11, "34 to 104", (2.97e-5, None, None)),
    ("3", "surface-matching", "surface:3", 17, "18 or more", (3.29e-4, 1.04e-4, 1.37e-5)),
    ("4", "surface-matching", "surface:5", 49, "18 or more", (9.41e-4, 7.38e-4, 2.63e-4)),
    ("3", "steane-ec", "steane", 35, "15", (6.29e-4, 3.08e-4, 3.84e-5)),
    ("4", "steane-ec", "color-19", 95, "15", (1.18e-3, 4.42e-4, 5.60e-5)),
    ("5", "steane-ec-full", "color-19", 171, "15", (3.50e-3, None, 1.05e-3)),
]


def stopping_early(protocol):
    """End after the first round if it shows nothing."""
    after = protocol.steps.index(Label("0 flags, 0 changes, 1 equal syndromes")) + 1
    quiet = Word.register("syndrome", len(protocol.code.generators)).zero()
    steps = [protocol.steps[:after], Jump("correct", quiet), protocol.steps[after:]]
    return replace(protocol, steps=steps)


def without_ideal_round(protocol):
    """Count only outputs that are a logical operator already, with no syndrome."""
    code = protocol.code
    logicals = np.array(
        [np.concatenate(stim.PauliString(p).to_numpy()) for p in code.logical_x + code.logical_z]
    )

    def failure(x, z):
        swapped = np.hstack([z, x]).astype(np.uint8)
        flipped, seen = (
            (swapped @ rows.T % 2).any(axis=1) for rows in (logicals, code.check_matrix)
        )
        return flipped & ~seen

    return replace(protocol, failure=failure)


def only_idle_noise(protocol):
    return replace(
        protocol, noise=NoiseRatios(one_qubit=0, two_qubit=0, preparation=0, measurement=0)
    )


def in_15_steps(protocol):
    """Reset every ancilla at the start, and let them rest until the whole takes 15 time steps."""
    first = protocol.steps[0]
    resets, rest = stim.Circuit(), stim.Circuit()
    for instruction in first.segment.circuit:
        (resets if instruction.name in ("R", "RX") else rest).append(instruction)
    pause = stim.Circuit("TICK\n" * (15 - protocol.time_steps[0]))
    slower = Run(Segment(resets + pause + rest), first.into)
    return replace(protocol, steps=[slower, *protocol.steps[1:]])


def tables(precision: float, seed: int) -> str:
    """Markdown tables; `precision` is the relative half-width of each 95% interval."""

    def shares(protocol, paper):
        """Our pseudo-thresholds, each with its ratio to the paper's."""
        options = {"precision": precision, "seed": seed}
        found = [
            theirs and pseudo_threshold(protocol, idle_ratio=ratio, **options).pseudo_threshold
            for ratio, theirs in zip(RATIOS, paper, strict=False)
        ]
        return [(ours, ours and ours / theirs) for ours, theirs in zip(found, paper, strict=True)]

    def ratios(protocol, paper):
        cells = [f"{share:.2f}" if share else "" for _, share in shares(protocol, paper)]
        return cells + [""] * (len(RATIOS) - len(cells))

    sizes, thresholds, flag_variants, steane_variants = [], [], [], []
    for table, name, code, qubits, steps, paper in PAPER:
        protocol = protocols.get(name, code)
        ours = " to ".join(map(str, dict.fromkeys(protocol.time_steps)))
        sizes.append([name, code, qubits, protocol.num_qubits, steps, ours])
        for ratio, theirs, (found, share) in zip(
            RATIOS, paper, shares(protocol, paper), strict=True
        ):
            if theirs:
                thresholds.append(
                    [table, name, code, ratio, f"{theirs:.2e}", f"{found:.2e}", f"{share:.2f}"]
                )
        if name == "flag-ftec":
            early = stopping_early(protocol)
            flag_variants += [
                [code, "As the paper states it", *ratios(protocol, paper)],
                [
                    code,
                    "Perfect gates, resets and measurements",
                    *ratios(only_idle_noise(protocol), paper[:1]),
                ],
                [code, "Stop after one quiet round", *ratios(early, paper)],
                [code, "No ideal round at the end", *ratios(without_ideal_round(protocol), paper)],
                [code, "Both of these", *ratios(without_ideal_round(early), paper)],
            ]
            if code == "steane":
                deep = protocols.flag_ftec(code, gadgets=protocols.find_flag_gadgets(code))
                flag_variants.append(
                    [code, "Fig. 2b for Fig. 2c (96 to 132 steps)", *ratios(deep, paper)]
                )
        if name == "steane-ec":
            steane_variants += [
                [code, "Shallowest of 400 encoders", *ratios(protocol, paper)],
                [code, "The same, resting until 15 steps", *ratios(in_15_steps(protocol), paper)],
            ]
            drawn = [protocols.steane_correction(code, candidates=1, seed=s) for s in range(8)]
            spread = np.array([[share for _, share in shares(other, paper)] for other in drawn])
            ranges = [f"{column.min():.2f} to {column.max():.2f}" for column in spread.T]
            steane_variants.append([code, "Eight random encoders", *ranges])

    by_ratio = [f"Idle ratio {ratio}" for ratio in RATIOS]
    return "\n\n".join(
        [
            _table(
                "Qubits and time steps",
                ["Protocol", "Code", "Qubits, paper", "Ours", "Time steps, paper", "Ours"],
                sizes,
            ),
            _table(
                "Locations in color-19 (Section 4.1)",
                ["Circuit", "Location", "Paper", "Ours"],
                _locations(),
            ),
            _table(
                "Pseudo-thresholds",
                ["Table", "Protocol", "Code", "Idle ratio", "Paper", "Ours", "Ours / paper"],
                thresholds,
            ),
            _table(
                "Variants of flag-ftec: ours / paper", ["Code", "Variant", *by_ratio], flag_variants
            ),
            _table(
                "Variants of steane-ec: ours / paper",
                ["Code", "Variant", *by_ratio],
                steane_variants,
            ),
        ]
    )


def _locations():
    protocol, six = protocols.get("flag-ftec", "color-19"), codes.get("color-19").generators[3]
    segments = {step.segment.name: step.segment for step in protocol.steps if isinstance(step, Run)}
    kinds = ("two_qubit", "preparation", "measurement", "idle")
    return [
        [label, kind.replace("_qubit", "-qubit gate"), theirs, segments[name].locations[kind]]
        for label, name, paper in (
            ("Weight 6, two flags", six, (10, 3, 3, 230)),
            ("Round without flags", "round without flags", (84, 18, 18, 2196)),
        )
        for kind, theirs in zip(kinds, paper, strict=True)
    ]


def _table(title, head, rows):
    lines = [head, ["---"] * len(head), *rows]
    return f"**{title}**\n\n" + "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
