"""An evaluation's folder, in which nothing that was sampled is lost or mixed with another's."""

import hashlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from dvfe.config.evaluation import Sampling
from dvfe.config.motion import MotionKind
from dvfe.evaluation.outcome import Evaluation
from dvfe.io import folders
from dvfe.io.results import RESULTS
from dvfe.labelling.frames import FORCES
from dvfe.storage.archive import DamagedArchiveError
from dvfe.storage.chain_record import ChainRecord

_PARTS = ("projection", "large_cell", "path_integrals")


class EvaluationFolder:
    """Keeps the chains of one model and one set of settings, beside those of any other.

    Args:
        identity: all that decides what the chains sample. It names their file.
    """

    def __init__(self, path: Path, identity: Mapping[str, Any]) -> None:
        self._path = path
        self.key = hashlib.sha256(
            json.dumps(identity, sort_keys=True, default=str).encode()
        ).hexdigest()[:16]
        self._chains = path / "chains" / f"{self.key}.npz"

    def stored_chains(self, motion: MotionKind, warn: Callable[[str], None]) -> ChainRecord | None:
        if not self._chains.is_file():
            return None
        try:
            return ChainRecord.from_bytes(self._chains.read_bytes(), self._chains, motion)
        except DamagedArchiveError:
            warn(f"{self._chains} is damaged, so the chains start again.")
            return None

    def save_chains(self, record: ChainRecord) -> None:
        self._chains.parent.mkdir(exist_ok=True)
        folders.write_atomically(self._chains, record.to_bytes())

    def is_extended_by(self, evaluation: Evaluation, plan: Sampling) -> bool:
        """Whether `evaluation` holds all that the folder's results do, if it has any."""
        try:
            old = json.loads((self._path / RESULTS).read_bytes())
            asked, rounds = old["settings"], evaluation.sampling["rounds"]
            has_same_frames = old["system"]["fixed_protons"] or old["sampling"]["rounds"] == rounds
            keeps_forces = has_same_frames and bool(evaluation.forces)
            return (
                asked["chains_key"] == self.key
                and old["system"]["isotope"] == evaluation.isotope
                and old["sampling"]["rounds"] <= rounds
                and all(getattr(plan, x) == asked[x] for x in _PARTS if asked.get(x))
                and (not (self._path / FORCES).exists() or keeps_forces)
            )
        except FileNotFoundError:
            return not (self._path / FORCES).exists()
        except (ValueError, KeyError, TypeError):
            return False
