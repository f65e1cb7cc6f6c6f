"""The choice of a method from the model's shape and size."""

from dataclasses import dataclass

import numpy as np
import stim

from qiskit_flags.decoders._beam import DEFAULT_WIDTH, BeamSolver
from qiskit_flags.decoders._decoder import Decoder, Method
from qiskit_flags.decoders._exact import ExactSolver
from qiskit_flags.decoders._exact_plan import find_elimination
from qiskit_flags.decoders._libraries import BpOsd
from qiskit_flags.decoders._matching import Matching, split_into_edges
from qiskit_flags.decoders._model import ErrorModel
from qiskit_flags.decoders._parts import Part, Solver, combined, independent_parts
from qiskit_flags.decoders._sweep_order import open_detectors, sweep_order

# The exact sum is worth a few times the beam's cost: nanoseconds a shot, and a detector.
_EXACT_COST, _EXACT_COST_PER_DETECTOR = 60_000, 1_000
_EXACT_ENTRIES = 2**23
_NARROW, _WIDE, _WIDE_FOR_MATCHING = 64, 512, 192
_MAX_BEAM_DETECTORS = 20_000
_MAX_BEAM_ERRORS = 1_000_000
_MOSTLY_SETTLED = 0.1
_TRIAL_SHOTS = 256


@dataclass(frozen=True)
class Auto(Decoder):
    """The most accurate method that is quick on the model.

    That is the exact sum where it is cheap, and the beam where it is narrow. On a wide model the
    beam must beat matching, or BP-OSD if matching does not apply, on a few simulated shots.
    """

    def prepare(self, model: stim.DetectorErrorModel) -> Method:
        errors = ErrorModel.from_stim(model)
        if errors.num_detectors > _MAX_BEAM_DETECTORS or len(errors.symptoms) > _MAX_BEAM_ERRORS:
            return _library(model).prepare(model)
        parts = [(part, sweep_order(part.model)) for part in independent_parts(errors)]
        width = max((open_detectors(part.model, order) for part, order in parts), default=0)
        library = _library(model) if width > _WIDE_FOR_MATCHING else None
        if library and (isinstance(library, Matching) or width > _WIDE):
            return library.prepare(model)

        solvers = [(part, _solver(part, order)) for part, order in parts]
        beams = [solver for _, solver in solvers if isinstance(solver, BeamSolver)]
        summed = combined("beam" if beams else "exact", model.num_observables, solvers)
        settled = all(beam.unsettled < _MOSTLY_SETTLED for beam in beams)
        if not beams or (settled and width <= _NARROW):
            return summed
        library = library or _library(model)
        if isinstance(library, BpOsd) and (settled or width <= _NARROW):
            return summed
        # A draw goes to the library where it is the quicker. Belief propagation is slow,
        # and much less accurate, among the many overlapping errors of a circuit.
        quick = isinstance(library, Matching) or len(errors.symptoms) < 5 * errors.num_detectors
        shots = _TRIAL_SHOTS if quick else int(np.clip(2e5 / len(errors.symptoms), 8, _TRIAL_SHOTS))
        rival = library.prepare(model)
        return summed if _lead(model, summed, rival, shots) > (0 if quick else -2) else rival


def _library(model: stim.DetectorErrorModel) -> Decoder:
    return BpOsd() if split_into_edges(model) is None else Matching()


def _solver(part: Part, order: np.ndarray) -> Solver:
    elimination = find_elimination(part.model, order, _EXACT_ENTRIES)
    if elimination and elimination.cost <= _EXACT_COST + _EXACT_COST_PER_DETECTOR * len(order):
        return ExactSolver(part.model, order, elimination)
    return BeamSolver(part.model, order, DEFAULT_WIDTH)


def _lead(model: stim.DetectorErrorModel, method: Method, rival: Method, shots: int) -> int:
    """How many more of some simulated shots the method gets right than its rival."""
    events, flips, _ = model.compile_sampler(seed=0).sample(shots)
    own, other = ((each.predict(events) == flips).all(axis=1).sum() for each in (method, rival))
    return int(own - other)
