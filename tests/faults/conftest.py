import pytest


@pytest.fixture
def controller(lab):
    """The first controller of the module's lab. No fault may make it log a traceback."""
    yield lab.controllers[0]
    for each in lab.controllers:
        assert "Traceback" not in each.log()
