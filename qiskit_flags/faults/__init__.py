"""The fault engine: parities, conversion to stim, noise models and distance."""

from qiskit_flags.faults._convert import to_stim
from qiskit_flags.faults._noise import DeviceNoise, UniformNoise
from qiskit_flags.faults._parities import Parities
from qiskit_flags.faults._verify import Certificate, Fault, verify

__all__ = ["Certificate", "DeviceNoise", "Fault", "Parities", "UniformNoise", "to_stim", "verify"]
