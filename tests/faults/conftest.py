import pytest


@pytest.fixture(autouse=True)
def _with_own_workers(own_workers):
    """These tests kill daemons and workers, so neither may depend on a process of the tests."""
