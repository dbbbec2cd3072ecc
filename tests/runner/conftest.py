import pytest

from crs_service.server.local import local_client


@pytest.fixture
def local(service):
    with local_client(service) as client:
        yield client
