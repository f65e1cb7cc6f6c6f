"""The t-flag circuits of Chamberland and Beverland, Quantum 2, 53 (2018)."""

from collections.abc import Sequence

from qiskit_flags import _checks
from qiskit_flags.gadgets._couplings import Couplings, format_couplings, from_gaps
from qiskit_flags.gadgets._gadget import FlagGadget, PauliLike, pauli_weight


def t_flag(
    pauli: PauliLike, t: int = 1, *, order: Sequence[int] | None = None, reuse_flags: bool = False
) -> FlagGadget:
    """A circuit in which v <= t faults that raise no flag leave at most v data errors."""
    weight = pauli_weight(pauli)
    t = _checks.integer("t", t, 0, 2)
    couplings = format_couplings(_general(weight, t))
    return FlagGadget(pauli, couplings, order=order, reuse_flags=reuse_flags)


def _general(weight: int, t: int) -> Couplings:
    """Section 3.3. A span (a, b) is a flag opened after data gate a and closed after gate b."""
    spans: list[tuple[int, int]] = []
    if t >= 1 and weight >= 3:
        spans = [(1, weight - 1)]
    if t == 2 and weight >= 5:
        even = weight + weight % 2  # an odd weight leaves out the last data gate
        spans = [(1, even - 2), (2, even - 1), *((a, a + 3) for a in range(4, even - 3, 2))]
    gaps: list[list[int]] = [[] for _ in range(weight + 1)]
    for flag, span in reversed(list(enumerate(spans))):
        for gap in span:
            gaps[gap].append(flag)
    return from_gaps(gaps)
