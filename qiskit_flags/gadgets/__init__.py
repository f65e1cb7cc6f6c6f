"""Circuits that measure Paulis with flags."""

from qiskit_flags.gadgets._flag_bridge import flag_bridge, steane_grid_round
from qiskit_flags.gadgets._gadget import FlagGadget, Gadget
from qiskit_flags.gadgets._mutual_flags import mutual_flag_round
from qiskit_flags.gadgets._scheduled import ScheduledGadget
from qiskit_flags.gadgets._shared_flag import shared_flag
from qiskit_flags.gadgets._t_flag import t_flag

__all__ = [
    "FlagGadget",
    "Gadget",
    "ScheduledGadget",
    "flag_bridge",
    "mutual_flag_round",
    "shared_flag",
    "steane_grid_round",
    "t_flag",
]
