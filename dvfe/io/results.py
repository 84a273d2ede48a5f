"""`results.json`, the numbers of an evaluation."""

import json
import math
from collections.abc import Mapping
from typing import Any

from dvfe.physics.statistics import Budget, Estimate

RESULTS = "results.json"
RESULTS_VERSION = 2


def results_bytes(document: Mapping[str, Any]) -> bytes:
    """Estimates and budgets become objects, in which a number that is not finite is null."""

    def plain(entry: Any) -> Any:
        if isinstance(entry, Estimate | Budget):
            entry = entry._asdict()
        if isinstance(entry, Mapping):
            return {name: plain(x) for name, x in entry.items()}
        return None if isinstance(entry, float) and not math.isfinite(entry) else entry

    text = json.dumps(plain({**document, "format_version": RESULTS_VERSION}), indent=2)
    return (text + "\n").encode()
