"""Memory and encoding experiments, and adaptive protocols as data."""

from qiskit_flags.protocols._memory import memory_experiment

__all__ = [
    "memory_experiment",
]
