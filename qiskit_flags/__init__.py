"""Flag-qubit fault tolerance for Qiskit.

Names load on first use, so that importing the package and `qiskit-flags --help` are instant.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qiskit_flags import analysis, codes, decoders, execution, faults, gadgets, protocols
    from qiskit_flags.codes import StabilizerCode, SubsystemCode
    from qiskit_flags.decoders import decode, sinter_decoders
    from qiskit_flags.execution import StimSampler, load_result
    from qiskit_flags.faults import Certificate, Parities, UniformNoise, to_stim, verify
    from qiskit_flags.protocols import memory_experiment

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "Parities",
    "StabilizerCode",
    "StimSampler",
    "SubsystemCode",
    "UniformNoise",
    "analysis",
    "codes",
    "decode",
    "decoders",
    "execution",
    "faults",
    "gadgets",
    "load_result",
    "memory_experiment",
    "protocols",
    "sinter_decoders",
    "to_stim",
    "verify",
]

_EXPORTS = {
    "analysis": (),
    "codes": ("StabilizerCode", "SubsystemCode"),
    "decoders": ("decode", "sinter_decoders"),
    "execution": ("StimSampler", "load_result"),
    "faults": ("Certificate", "Parities", "UniformNoise", "to_stim", "verify"),
    "gadgets": (),
    "protocols": ("memory_experiment",),
}


def __getattr__(name: str) -> Any:
    for package, names in _EXPORTS.items():
        if name == package or name in names:
            module = importlib.import_module(f"{__name__}.{package}")
            return module if name == package else getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
