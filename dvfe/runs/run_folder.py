"""What the chief writes during training."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

from dvfe.runs import metrics
from dvfe.runs.board import Board
from dvfe.runs.checkpoints import Checkpoints
from dvfe.runs.config import Config, write_run_flags
from dvfe.runs.console import Console
from dvfe.runs.export import remove_unfinished_exports
from dvfe.runs.snapshot import Snapshot
from dvfe.sampling.walkers import Walkers


class RunFolder(contextlib.ExitStack):
    """Keeps `metrics.csv` and TensorBoard in step with the checkpoints of a claimed folder."""

    def __init__(self, config: Config, console: Console) -> None:
        super().__init__()
        self._config, self.path = config, Path(config.run.workdir)
        self.checkpoints = Checkpoints(self.path, console.warn)

    def continue_from(self, snapshot: Snapshot) -> None:
        """Saves `snapshot`, and drops whatever was logged after it."""
        self.close()
        remove_unfinished_exports(self.path)
        write_run_flags(self._config)
        self.checkpoints.set_aside_after(snapshot.step)
        self.checkpoints.save(snapshot, self._config.run.keep_checkpoints)
        self._metrics = metrics.MetricsFile(self.path / metrics.METRICS, snapshot.step)
        self.callback(self._metrics.close)
        flags = self._config.hyperparameters()
        self._board = Board(self.path / "tensorboard", snapshot.step, snapshot.system.box, flags)
        self.callback(self._board.close)

    def log(self, row: Mapping[str, float], walkers: Walkers, last: bool) -> None:
        self._metrics.append(row)
        self._board.append(row, walkers, last)

    def save(self, snapshot: Snapshot) -> None:
        self._metrics.sync()
        self.checkpoints.save(snapshot, self._config.run.keep_checkpoints)
