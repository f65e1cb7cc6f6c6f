"""Error probabilities learned from the shots."""

import numpy as np
import stim


def learn_model(model: stim.DetectorErrorModel, packed: np.ndarray) -> stim.DetectorErrorModel:
    raise ValueError("learn=True is not available yet")
