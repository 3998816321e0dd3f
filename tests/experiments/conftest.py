import pytest

from tests.cli.conftest import _away_from_the_users_own, fitroute, write

__all__ = ["_away_from_the_users_own", "fitroute", "write"]


@pytest.fixture
def triangle(write):
    """From a to b there is a link of 10M, and a path of 20M through c."""
    return write("triangle.csv", "from,to,capacity,delay_ms\na,b,10M,1\na,c,20M,2\nc,b,20M,3\n")


@pytest.fixture
def a_to_b(write):
    return write("a-to-b.csv", "src,dst,rate\na,b,8M\n")
