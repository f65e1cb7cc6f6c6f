"""Sweeps, thresholds, resource counts and plots."""

from qiskit_flags.analysis._plots import plot_acceptance, plot_error_rates, plot_rounds
from qiskit_flags.analysis._sweep import sweep
from qiskit_flags.analysis._sweep_file import load_sweep
from qiskit_flags.analysis._threshold import PseudoThreshold, pseudo_threshold

__all__ = [
    "PseudoThreshold",
    "load_sweep",
    "plot_acceptance",
    "plot_error_rates",
    "plot_rounds",
    "pseudo_threshold",
    "sweep",
]
