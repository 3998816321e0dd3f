"""A field that is declared in one file appears everywhere. A copy of the source gets a few."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mininet_scenarios import Lab, line
from topology.request_fields import ALL_FIELDS

ROOT = Path(__file__).parents[2]
NEW_FIELDS = {
    "    max_hops: int": [
        'spare: int | None = _declare(Kind.RATE, "New.")',
        'tint: Literal["red", "blue"] = _declare(Kind.CHOICE, "New.", default="red")',
    ],
    "    min_rate: int": [
        'sticky: bool = _declare(Kind.FLAG, "New.", default=False)',
        'warm_up_s: float | None = _declare(Kind.SECONDS, "New.")',
    ],
    "    src_port: int": [
        'tag: int | None = _declare(Kind.INTEGER, "New.", limits=(1, 9))',
        'inner: int | str | None = _declare(Kind.PROTOCOL, "New.")',
    ],
}


@pytest.fixture
def changed_source(tmp_path):
    for package in ("controller", "topology"):
        shutil.copytree(ROOT / package, tmp_path / package)
    file = tmp_path / "topology/request_fields.py"
    text = file.read_text()
    for neighbour, lines in NEW_FIELDS.items():
        text = text.replace(neighbour, "".join(f"    {x}\n" for x in lines) + neighbour)
    file.write_text(text)
    return tmp_path


@pytest.mark.long
@pytest.mark.lab
def test_a_declared_field_reaches_rest_the_command_line_files_and_the_store(changed_source):
    env = {"PYTHONPATH": str(changed_source)}

    def fitroute(words):
        command = [sys.executable, "-m", "controller.cli", *words.split()]
        environment = os.environ | env | {"FITROUTE_URL": controller.url}
        done = subprocess.run(
            command, cwd=changed_source, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return " ".join(done.stdout.split())

    def new_fields(flow_id):
        flow = controller.flow(flow_id)
        return [flow[name] for name in ("spare_bps", "tint", "sticky", "warm_up_s", "match")]

    with Lab(line()) as lab:
        controller = lab.start_controller(env=env)
        schemas = controller.get("/openapi.json")["components"]["schemas"]
        for name in ("FlowRequest", "FlowChange", "Flow"):
            assert schemas[name]["properties"].keys() >= {"tint", "sticky", "warm_up_s"}
        refusal = controller.request_flow("h1", "h2", "1M", match={"tag": 10}).expect(400)
        assert "match.tag" in refusal["detail"]
        controller.call("GET", "/v1/routes?src=s1&dst=s2&tint=green").expect(400)
        assert "s1 > s2" in fitroute("route s1 s2 --tint blue --spare 2M")

        shown = fitroute("flows add 10.0.0.1 10.0.0.2 1M --id a --spare 2M --sticky --tag 7")
        assert "Match tag 7 Spare 2 Mbit/s Sticky yes" in shown
        assert new_fields("a") == [2_000_000, "red", True, None, {"tag": 7}]
        fitroute("flows set a --tint blue --warm-up-s 1.5 --reset spare")

        (changed_source / "demands.csv").write_text(
            "id,src,dst,rate,Spare (Mbit/s),tint,sticky,warm_up_s,tag,inner\n"
            "b,10.0.0.3,10.0.0.4,1M,3,Blue,yes,2,4,47\n"
        )
        fitroute("flows add --file demands.csv --proto udp")

        controller.restart()
        assert new_fields("a") == [None, "blue", True, 1.5, {"tag": 7}]
        match = {"proto": "udp", "tag": 4, "inner": 47}
        assert new_fields("b") == [3_000_000, "blue", True, 2, match]

    (changed_source / "demands.csv").write_text("src,dst,rate,tint,tag\ns1,s2,1M,blue,4\n")
    plan = json.loads(fitroute("plan demands.csv --network ladder --json"))
    assert plan["summary"]["accepted"] == 1


@pytest.mark.parametrize("field", ALL_FIELDS, ids=lambda field: field.name)
def test_the_manual_names_every_declared_field(field):
    option = field.short_option or field.name.replace("_", "-")
    wanted = {"guides/flows.md": field.name, "reference/cli.md": f"`--{option}`"}
    for page, words in wanted.items():
        assert words in (ROOT / "docs" / page).read_text(), f"docs/{page} lacks {words}"
