"""Memory and encoding experiments, and adaptive protocols as data."""

from qiskit_flags.protocols._encode_and_correct import (
    flag_bridge_correction,
    hybrid_steane_correction,
)
from qiskit_flags.protocols._encoding import flag_bridge_encoding, verification_encoding
from qiskit_flags.protocols._encoding_experiment import encoding_experiment
from qiskit_flags.protocols._engine._bits import Word
from qiskit_flags.protocols._engine._noise import NoiseRatios
from qiskit_flags.protocols._engine._protocol import Protocol
from qiskit_flags.protocols._engine._segment import Segment
from qiskit_flags.protocols._engine._simulate import sample_protocol, simulate
from qiskit_flags.protocols._engine._steps import (
    Correct,
    Jump,
    Label,
    Reject,
    Run,
    Store,
    branch,
    relabelled,
)
from qiskit_flags.protocols._engine._strata import RateEstimate
from qiskit_flags.protocols._engine._tables import minimum_weight_correction
from qiskit_flags.protocols._engine._verify import verify_protocol
from qiskit_flags.protocols._extended_rectangle import cnot_extended_rectangle
from qiskit_flags.protocols._flag_ftec._conditions import (
    find_flag_gadgets,
    flag_condition,
    sufficient_flag_condition,
)
from qiskit_flags.protocols._flag_ftec._error_sets import flag_error_set
from qiskit_flags.protocols._flag_ftec._protocols import (
    flag_ftec,
    flag_measurement,
    flag_preparation,
)
from qiskit_flags.protocols._flag_sets import FlagPattern, FlagSelection, FlagSets
from qiskit_flags.protocols._memory import memory_experiment
from qiskit_flags.protocols._registry import get, names
from qiskit_flags.protocols._shared_flag import (
    bacon_shor_13,
    flag_detection,
    mutual_flag_correction,
    shared_flag_correction,
    standard_flag_correction,
)

__all__ = [
    "Correct",
    "Jump",
    "Label",
    "NoiseRatios",
    "Protocol",
    "RateEstimate",
    "Reject",
    "Run",
    "Segment",
    "Store",
    "Word",
    "branch",
    "find_flag_gadgets",
    "flag_condition",
    "flag_error_set",
    "flag_ftec",
    "flag_measurement",
    "flag_preparation",
    "get",
    "minimum_weight_correction",
    "names",
    "relabelled",
    "sample_protocol",
    "simulate",
    "sufficient_flag_condition",
    "verify_protocol",
    "FlagPattern",
    "FlagSelection",
    "FlagSets",
    "bacon_shor_13",
    "cnot_extended_rectangle",
    "encoding_experiment",
    "flag_bridge_correction",
    "flag_bridge_encoding",
    "flag_detection",
    "hybrid_steane_correction",
    "memory_experiment",
    "mutual_flag_correction",
    "shared_flag_correction",
    "standard_flag_correction",
    "verification_encoding",
]
