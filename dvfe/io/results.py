"""`results.json`, the numbers of an evaluation."""

import json
import math
from collections.abc import Mapping
from typing import Any

from dvfe.physics.statistics import Budget, Estimate

RESULTS = "results.json"
RESULTS_VERSION = 2
COMBINED = "pressure_combined_gpa"  # the best estimate, also where `pressure_gpa` was the virial
WRONG_SAMPLES = "learned from the wrong samples"


def migrated(document: dict[str, Any]) -> dict[str, Any]:
    """With today's meanings. Version 1 has the virial for P, and leaves a failed check out."""
    if document["format_version"] > 1:
        return document
    sampling = dict(document.get("sampling", {}))
    if wrong := sum(WRONG_SAMPLES in x for x in document["warnings"]):
        sampling["failed_checks"] = sampling.get("failed_checks", 0) + wrong
    best = document.get(COMBINED, document["pressure_gpa"])
    return document | {"pressure_gpa": best, "sampling": sampling}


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
