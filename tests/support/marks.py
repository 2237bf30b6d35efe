import pytest


def long(*values):
    """A case of a parametrized test that runs only in `make test-all`."""
    return pytest.param(*values, marks=pytest.mark.long)
