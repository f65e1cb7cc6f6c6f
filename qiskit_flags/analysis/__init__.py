"""Sweeps, thresholds, resource counts and plots."""

from qiskit_flags.analysis._threshold import PseudoThreshold, pseudo_threshold

__all__ = [
    "PseudoThreshold",
    "pseudo_threshold",
]
