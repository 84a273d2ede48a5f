"""What brings the files of earlier releases up to date. Each reader calls its own one first.

The parts that only old wave functions have are in `storage/old_forms`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

# Every stored `run.flags` has these, which no longer do anything.
RETIRED_FLAGS = ("rpa_start",)
WRONG_SAMPLES = "learned from the wrong samples"  # of the warning that version 1 does not count
# What a model from before each of these choices has.
_BEFORE_THE_CHOICE = {
    "n_helium": 0,
    "flow_moment_blocks": 0,
    "electrons": "ground",
    "energy_range": "dense",
}


def run_flags(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a stored `run.flags`, with what its release had no flag for."""
    return {**_BEFORE_THE_CHOICE, "survey": "", "proton_base": "uniform", **flags}


def snapshot_header(header: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has no U."""
    if header["format_version"] > 1:
        return header
    form = header["architecture"] | {"proton_base": "uniform"}
    return header | {"architecture": form, "bracket": {}}


def form_in_fingerprints(name: str, flags: Mapping[str, Any]) -> str:
    """As `name(flag=value, ...)`. Stored chains and labels are found by hashes of this text.

    So it leaves out each later choice that has its earlier value, as it must any new one.
    """
    named = {k: x for k, x in flags.items() if (k, x) not in _BEFORE_THE_CHOICE.items()}
    return f"{name}({', '.join(f'{k}={x!r}' for k, x in named.items())})"


def force_samples(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> dict[str, Any]:
    """Version 1 has no series. Its mean energies are the first row, which further rounds test."""
    if header["format_version"] > 1:
        return {"energies": arrays["energies"], "dropped": header["dropped"]}
    rounds = np.where(arrays["rounds"], arrays["rounds"], np.nan)
    return {"energies": arrays["sums"][None, :, 0] / rounds, "dropped": 0}


def results(document: dict[str, Any]) -> dict[str, Any]:
    """Version 1 has the virial for `pressure_gpa`, and leaves one failed check out of its count."""
    if document["format_version"] > 1:
        return document
    sampling = dict(document.get("sampling", {}))
    if wrong := sum(WRONG_SAMPLES in x for x in document["warnings"]):
        sampling["failed_checks"] = sampling.get("failed_checks", 0) + wrong
    best = document.get("pressure_combined_gpa", document["pressure_gpa"])
    return document | {"pressure_gpa": best, "sampling": sampling}
