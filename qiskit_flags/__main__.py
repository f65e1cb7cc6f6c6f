"""`python -m qiskit_flags` is the `qiskit-flags` command."""

import sys

from qiskit_flags.cli import main

if __name__ == "__main__":
    sys.exit(main())
