"""What the commands that turn one folder into another read and write."""

import dataclasses

from dvfe.settings import Settings, setting


@dataclasses.dataclass(frozen=True)
class EvaluatePaths(Settings):
    model: str = setting("", "The SavedModel's folder.")
    output: str = setting(
        "", "The folder for the results: new, empty, or an evaluation to go on with."
    )


@dataclasses.dataclass(frozen=True)
class ExportPaths(Settings):
    workdir: str = setting("", "The run's folder.")
    output: str = setting("", "The SavedModel's folder: new, empty, or an earlier export.")


@dataclasses.dataclass(frozen=True)
class ImportPaths(Settings):
    checkpoint: str = setting("", "An epoch_*.pkl file of github.com/fermiflow/hydrogen.")
    workdir: str = setting("", "A new folder for the run.")
