"""Projects on real switches, with a leader, a standby and etcd."""

import pytest

from controller.client import ApiError, Client
from mininet_scenarios import Lab, line, wait_until
from mininet_scenarios.etcd import EtcdCluster
from tests.faults.watching import PATIENCE, meet_hosts, roles

pytestmark = [pytest.mark.lab, pytest.mark.slow, pytest.mark.long]


def refusal(call, *arguments):
    with pytest.raises(ApiError) as raised:
        call(*arguments)
    return raised.value.code


def test_tokens_and_quotas_hold_through_a_standby_and_after_it_takes_over():
    with EtcdCluster(1) as etcd, Lab(line()) as lab:
        for port in (8080, 8081):
            settings = {"token": "main", "advertise": f"http://127.0.0.1:{port}"}
            lab.start_controller(store=etcd.location(), discover=False, **settings)
        leader, standby = roles(lab)
        lab.wait_for_discovery(leader)
        meet_hosts(lab, leader)
        admin = Client(leader.url, "main")
        old = admin.add_project("physics", max_rate="10M", hosts=["10.0.0.0/30"])["token"]
        Client(standby.url, old).request_flow("10.0.0.1", "10.0.0.2", "8M", id="a")
        stream = Client(leader.url, old).events(recent=1)
        assert next(stream)["flow"] == "a"

        new = admin.replace_token("physics")["token"]
        assert refusal(Client(standby.url, old).flows) == "unauthorized"
        admin.change_flow("a", rate="9M")
        assert not [event for event in stream if "flow" in event]  # and it ends

        leader.kill()
        wait_until(lambda: standby.get("/healthz")["role"] == "leader", "the takeover", PATIENCE)
        physics = Client(standby.url, new)
        assert refusal(Client(standby.url, old).flows) == "unauthorized"
        assert refusal(physics.request_flow, "10.0.0.2", "10.0.0.1", "2M") == "quota_exceeded"
        assert physics.request_flow("10.0.0.2", "10.0.0.1", "1M")["confirmed"]
        assert physics.check_flow("a")["delivers"]
        assert all(x.split(".")[-1] not in leader.log() + standby.log() for x in (old, new))
