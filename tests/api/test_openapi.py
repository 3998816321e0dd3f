"""schemathesis, given the API's own description, finds no crash and no answer outside it."""

import subprocess
import sys

import pytest

from mininet_scenarios import Lab, three_paths
from tests.long import long

pytestmark = pytest.mark.lab

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
]
# Random names only ever meet 404, so most cases name parts of the real network.
CONFIG = """
[dictionaries.hosts]
values = ["10.0.0.1", "10.0.0.2", "10.0.0.3", "00:00:00:00:00:04"]
[dictionaries.switches]
values = ["s1", "s2", "s3", "0x4", "0000000000000005"]
[dictionaries.ports]
values = [1, 2, 3]
[dictionaries.rates]
values = ["1M", "20M", "70M", "1G"]
[dictionaries.flows]
values = ["active", "waiting"]

[parameters]
"query.src" = { dictionary = "switches", probability = 0.8 }
"query.dst" = { dictionary = "hosts", probability = 0.8 }
"body.src" = { dictionary = "hosts", probability = 0.8 }
"body.dst" = { dictionary = "hosts", probability = 0.8 }
"body.rate" = { dictionary = "rates", probability = 0.7 }
"path.dpid" = { dictionary = "switches", probability = 0.8 }
"path.port" = { dictionary = "ports", probability = 0.8 }
"path.id" = { dictionary = "flows", probability = 0.7 }
"""


@pytest.fixture
def lab():
    """One for each case, which leaves drains, names and capacities behind."""
    with Lab(three_paths()) as lab:
        lab.start_controller(probe_interval=0.3, max_flows=50)
        yield lab


@pytest.mark.parametrize(("phases", "examples"), [long("fuzzing", 5), long("coverage,fuzzing", 25)])
def test_schemathesis_finds_nothing(api, lab, tmp_path, phases, examples):
    assert lab.pingall() == []
    api.request_flow("h1", "h4", "90M", id="waiting").expect(201)
    api.request_flow("h3", "h2", "90M", id="active", priority=1).expect(201)
    (tmp_path / "schemathesis.toml").write_text(CONFIG)

    run = subprocess.run(
        [
            *(sys.executable, "-m", "schemathesis.cli", "run", f"{api.url}/openapi.json"),
            *("--checks", ",".join(CHECKS), "--phases", phases),
            *("--max-examples", str(examples), "--seed", "1", "--suppress-health-check", "all"),
            *("--exclude-path", "/v1/events"),  # it never ends
        ],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )

    assert run.returncode == 0, run.stdout + run.stderr
    assert "Traceback" not in api.log()
    assert "is drained" in api.log(), "the cases never reached a real switch"
