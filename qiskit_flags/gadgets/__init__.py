"""Circuits that measure Paulis with flags."""

from qiskit_flags.gadgets._gadget import FlagGadget, Gadget
from qiskit_flags.gadgets._t_flag import t_flag

__all__ = [
    "FlagGadget",
    "Gadget",
    "t_flag",
]
