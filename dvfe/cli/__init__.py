"""Commands: flags in, one call, results out."""

from dvfe.errors import DvfeError, require_posix

try:
    require_posix()  # before the commands import what Windows does not have
except DvfeError as error:
    raise SystemExit(f"error: {error}") from None
