"""What the chief writes during training."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dvfe.config.training import Run
from dvfe.io.console import Console
from dvfe.storage import metrics
from dvfe.storage.checkpoints import Checkpoints
from dvfe.storage.saved_model import remove_unfinished_exports
from dvfe.storage.snapshot import Snapshot
from dvfe.training.tensorboard import Board, Correlations


class RunFolder(contextlib.ExitStack):
    """Keeps `metrics.csv` and TensorBoard in step with the checkpoints of a claimed folder."""

    def __init__(self, run: Run, hyperparameters: Mapping[str, Any], console: Console) -> None:
        super().__init__()
        self.path, self._keep = Path(run.workdir), run.keep_checkpoints
        self._hyperparameters = hyperparameters
        self.checkpoints = Checkpoints(self.path, console.warn)

    def continue_from(self, snapshot: Snapshot) -> None:
        """Saves `snapshot`, and drops whatever was logged after it."""
        self.close()
        remove_unfinished_exports(self.path)
        self.checkpoints.set_aside_after(snapshot.step)
        self.checkpoints.save(snapshot, self._keep)
        self._metrics = metrics.MetricsFile(self.path / metrics.METRICS, snapshot.step)
        self.callback(self._metrics.close)
        self._board = Board(
            self.path / "tensorboard", snapshot.step, snapshot.system, self._hyperparameters
        )
        self.callback(self._board.close)

    def log(self, row: Mapping[str, float], correlations: Correlations | None, last: bool) -> None:
        self._metrics.append(row)
        self._board.append(row, correlations, last)

    def save(self, snapshot: Snapshot) -> None:
        self._metrics.sync()
        self.checkpoints.save(snapshot, self._keep)
