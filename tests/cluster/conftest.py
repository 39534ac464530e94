import pytest


@pytest.fixture
def cluster(daemons, postgres, own_workers):
    """Starts several daemons at once on one new database."""

    def start(count, *flags, url=None):
        url = url or postgres.new_database()
        return [each.wait_until_listening() for each in [daemons(*flags, db=url, wait=False) for _ in range(count)]]

    return start
