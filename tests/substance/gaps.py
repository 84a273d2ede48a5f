"""Marks a check that the shipped table is known to miss."""

import pytest


def gap(reason):
    """The test must fail, and by its assertion. Once the gap closes, the mark must go."""
    return pytest.mark.xfail(reason=reason, strict=True, raises=AssertionError)
