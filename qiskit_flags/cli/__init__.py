"""The `qiskit-flags` command: arguments and printing."""

from qiskit_flags.cli._main import main

__all__ = ["main"]
