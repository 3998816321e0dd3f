"""Run as root, pytest moves into namespaces of its own, where `lab` tests can build networks."""

import gc

import pytest

from mininet_scenarios import Lab, isolate
from mininet_scenarios.lab.isolation import is_isolated, missing_privilege, missing_tools

pytest.register_assert_rewrite("tests.faults.watching")
pytest_plugins = ["tests.forking", "tests.lanes", "tests.long", "tests.skipping"]
collect_ignore = ["images", "kernel"]  # only `scripts/test --images` and `--kernel` run these
Lab.names_hosts = False  # so that tests start from an empty store, and see hosts by their addresses


def pytest_addoption(parser):
    parser.addoption(
        "--no-isolation",
        action="store_true",
        help="stay on the machine's own network, where lab tests cannot run",
    )


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    if (
        config.getoption("--no-isolation")
        or is_isolated()
        or missing_privilege()
        or missing_tools()
    ):
        return
    if capture := config.pluginmanager.getplugin("capturemanager"):
        capture.stop_global_capturing()  # hand the real standard streams to the new process
    isolate()


def pytest_collection_finish():
    gc.freeze()  # or every full collection goes over all the modules and tests again


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("lab") and not is_isolated():
        pytest.skip(missing_privilege() or missing_tools() or "the lab needs isolation")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Show the controllers' logs when a test fails in a lab that a fixture holds."""
    report = yield
    if report.failed and report.when == "call":
        for value in getattr(item, "funcargs", {}).values():
            if isinstance(value, Lab) and value.controllers and value.folder.exists():
                report.sections.append(("controllers", value.logs()))
    return report
