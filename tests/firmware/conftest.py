import pytest

from .puppet import Puppet


@pytest.fixture
def puppet():
    with Puppet() as puppet:
        yield puppet
