"""Settings of the sampling of forces. They load without TensorFlow."""

import dataclasses
from typing import Any

from dvfe.settings import Settings, setting


def force_error_setting() -> Any:
    return setting(
        0.005,
        "Sample a frame until its force components have this rms sampling error, in hartree/bohr.",
        low=1e-9,
    )


@dataclasses.dataclass(frozen=True)
class Labelling(Settings):
    target_force_error: float = force_error_setting()
    target_error: float = setting(
        0.0, "Also sample until its energy has this error, in Ry per atom; 0 does not.", low=0
    )
    max_minutes: float = setting(0.0, "Stop after this time; 0 is never.", low=0)
    seed: int = setting(0, "Seed of the Markov chains.", low=0, high=2**63)
    twists: int = setting(0, "Twists per axis; 0 keeps the model's mesh.", low=0, high=16)


@dataclasses.dataclass(frozen=True)
class LabelPaths(Settings):
    frames: str = setting("", "A structure file of any number of frames.", input_file=True)
    model: str = setting("pretrained:hydrogen", "A run, a SavedModel or pretrained:NAME.")
    output: str = setting("", "The folder for forces.xyz: new, empty, or one to go on with.")
