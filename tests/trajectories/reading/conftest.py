import pytest

from smsim.errors import command_line


@pytest.fixture
def flags():
    """Messages name options as the command line does."""
    with command_line():
        yield
