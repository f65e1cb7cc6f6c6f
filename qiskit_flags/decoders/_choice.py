"""Decoders by name, and the automatic choice among them."""

from dataclasses import dataclass

import sinter
import stim

from qiskit_flags import _checks
from qiskit_flags.decoders._decoder import CompiledDecoder, Decoder, Method
from qiskit_flags.decoders._libraries import BpOsd, FromSinter, Tesseract
from qiskit_flags.decoders._matching import Matching
from qiskit_flags.decoders._model import ErrorModel


@dataclass(frozen=True)
class Auto(Decoder):
    """The most accurate method that is quick on a model of this shape and size."""

    def prepare(self, model: stim.DetectorErrorModel) -> Method:
        graphlike = all(len(d) <= 2 for d, _ in ErrorModel.from_stim(model).symptoms)
        return (Matching() if graphlike else BpOsd()).prepare(model)


_DECODERS: dict[str, Decoder] = {
    "auto": Auto(),
    "matching": Matching(),
    "bposd": BpOsd(),
    "tesseract": Tesseract(),
}
DECODER_NAMES = tuple(_DECODERS)


def resolve(decoder: str | sinter.Decoder) -> Decoder:
    if isinstance(decoder, Decoder):
        return decoder
    if isinstance(decoder, sinter.Decoder):
        return FromSinter(decoder)
    _checks.instance("decoder", decoder, (str, sinter.Decoder))
    return _DECODERS[_checks.choice("decoder", decoder, DECODER_NAMES)]


def compile_decoder(
    model: stim.DetectorErrorModel, *, decoder: str | sinter.Decoder = "auto"
) -> CompiledDecoder:
    """Prepare to decode any number of shots of one detector error model.

    Args:
        model: Its errors may be decomposed or not.
        decoder: One of `DECODER_NAMES`, a `Decoder` such as `Beam(256)`, or any sinter decoder.
    """
    return CompiledDecoder(resolve(decoder), model)


def sinter_decoders() -> dict[str, sinter.Decoder]:
    """Decoders for sinter's `custom_decoders`: "flags" is "auto", and "flags-NAME" each other."""
    return {"flags" if name == "auto" else f"flags-{name}": d for name, d in _DECODERS.items()}
