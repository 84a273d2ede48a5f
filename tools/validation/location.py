"""Where the tools look for other people's data."""

import os
from pathlib import Path
from typing import Any

from dvfe.settings import setting


def reference_setting() -> Any:
    return setting("", "The folder that holds wide_range; by default $DVFE_REFERENCE.")


def reference_folder(given: str) -> Path:
    """It need not exist."""
    return Path(given or os.environ.get("DVFE_REFERENCE", ""), "wide_range")
