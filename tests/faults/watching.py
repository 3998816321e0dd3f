"""What the fault tests look at: the controller's word, and what the switches really hold."""

import json
import os
import re
import signal
from collections import Counter
from contextlib import suppress
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from controller.rules.policer import HOLD
from mininet_scenarios import wait_until
from mininet_scenarios.lab.controller import RYU

PATIENCE = 20
QUICK = {"probe_interval": 0.2, "hold_down": 0.3}
WITH_HOG = [*RYU, str(Path(__file__).with_name("hog.py"))]


def eventually(read, expected):
    """Wait until `read()` gives this, and fail with the difference if it never does."""
    try:
        wait_until(lambda: read() == expected, "a value", PATIENCE)
    except TimeoutError:
        actual = read()
        assert actual == expected, f"{actual}\nnever became\n{expected}"


def _lasting_part(entry):
    """A meter on best-effort traffic goes on changing for seconds after a flow has come or gone."""
    name = entry.split()[0]
    is_ours = name.startswith("meter=") and (number := int(name[6:]) - 10_000) >= 0
    return name if is_ours and number % 4 == 2 else entry


def holdings(lab, *switches):
    """Every rule, meter and group, with its switch."""
    return {
        f"{switch}: {_lasting_part(entry)}"
        for switch in switches or lab.wiring.switches
        for read in (lab.rules, lab.meters, lab.groups)
        for entry in read(switch)
    }


def wait_for_meters(lab):
    """Those on best-effort traffic loosen late, and flood rules follow them."""
    earlier = None

    def settled():
        nonlocal earlier
        before, earlier = earlier, [lab.meters(switch) for switch in lab.wiring.switches]
        return before == earlier

    wait_until(settled, "the meters to settle", PATIENCE, interval=HOLD + 0.3)


def holdings_at_rest(lab):
    """Hosts reach each other by flooding before they have rules, so a ping does not prove rest."""
    wait_for_meters(lab)
    earlier = set()

    def settled():
        nonlocal earlier
        before, earlier = earlier, holdings(lab)
        text = "\n".join(earlier)
        return before == earlier and all(f"dl_src={x.mac}" in text for x in lab.hosts.values())

    wait_until(settled, "the rules to settle", PATIENCE, interval=0.3)
    return earlier


def wait_for_holdings(lab, expected):
    def difference():
        held = holdings(lab)
        return {"missing": sorted(expected - held), "extra": sorted(held - expected)}

    eventually(difference, {"missing": [], "extra": []})


def meet_hosts(lab, controller):
    """Have every host known, and best-effort traffic flowing between them."""
    lab.wait_for_flooding(controller)
    for host in lab.hosts.values():
        host.announce()
    eventually(lambda: len(controller.topology()["hosts"]), len(lab.hosts))
    eventually(lambda: lab.pingall(timeout=1), [])
    lab.ovs.heed_backoff()


def roles(lab):
    """The leader and the standby, once both agree on who is which."""

    def agreed():
        for leader, standby in (lab.controllers, lab.controllers[::-1]):
            named = standby.get("/healthz").get("leader", "").replace("localhost", "127.0.0.1")
            if named == leader.url and leader.get("/healthz")["role"] == "leader":
                return leader, standby
        return None

    return wait_until(agreed, "a leader and a standby", PATIENCE)


def hog(controller):
    """Keep the event loop of a controller started `WITH_HOG` computing, and wait for the end."""
    done = controller.log().count("The hog is done")
    os.kill(controller.pid, signal.SIGUSR1)
    eventually(lambda: controller.log().count("The hog is done"), done + 1)


def flows(controller):
    found, after = {}, -1
    while after is not None:
        page = controller.get("/v1/flows", after=after)
        found |= {flow["id"]: flow for flow in page["flows"]}
        after = page["next"]
    return found


def lasting(flow):
    """A flow without what is measured, nor whether a change of its meter is under way."""
    passing = re.compile("measured|delivery|confirmed")
    kept = {name: value for name, value in flow.items() if not passing.search(name)}
    return kept | {way: kept[way] and kept[way]["links"] for way in ("route", "backup")}


def settings_of(controller):
    topology = controller.topology()
    fields = ("capacity_bps", "capacity_source", "reserved_bps", "drained")
    links = [[link[name] for name in fields] for link in topology["links"]]
    return links, topology["switches"]


def wait_until_confirmed(controller):
    eventually(lambda: {flow["confirmed"] for flow in flows(controller).values()}, {True})


def remove_flows(controller):
    for flow_id in flows(controller):
        controller.remove_flow(flow_id).expect(204)


def udp(port):
    return {"proto": "udp", "dst_port": port}


def path(lab, flow):
    return flow["route"] and lab.names(flow["route"]["switches"])


def wait_for_path(lab, controller, flow_id, switches):
    def confirmed_path():
        flow = controller.flow(flow_id)
        return path(lab, flow) if flow["confirmed"] else "unconfirmed"

    eventually(confirmed_path, switches)


def path_taken(lab, stream, src="h1", dst="h2"):
    """Where a stream's packets go now, by the port counters."""
    with lab.watch() as traffic:
        stream.wait_for(200)
    return traffic.path(src, dst)


def runs_as_a_flow(lab, stream, ingress):
    """Whether a rule for the stream's own port takes its packets. Best-effort ones arrive too."""

    def taken():
        rules = "".join(lab.rules(ingress, f"udp,tp_dst={stream.port}", stats=True))
        return sum(map(int, re.findall(r"n_packets=(\d+)", rules)))

    before = taken()
    stream.wait_for(100)
    with suppress(TimeoutError):  # the switch credits its rules about twice a second
        wait_until(lambda: taken() >= before + 100, "the rule's counter", 5)
    return taken() >= before + 100


def switch_states(controller):
    return {switch["name"]: switch["state"] for switch in controller.topology()["switches"]}


def link(lab, controller, src, dst, index=0):
    port = {"dpid": lab.dpid(src), "port": lab.port(src, dst, index).number}
    [found] = [each for each in controller.topology()["links"] if each["src"] == port]
    return found


def links_taken(controller):
    """The links on which anything is reserved or held."""
    return [x for x in controller.topology()["links"] if x["reserved_bps"] or x.get("held_bps")]


def check_reservations(controller):
    """Each link shows the sum of the flows that cross it, and that is within its capacity."""
    promised = Counter()
    for flow in flows(controller).values():
        for hop in flow["route"]["links"] if flow["route"] else ():
            promised[hop["src"]["dpid"], hop["src"]["port"]] += flow["rate_bps"]
    for each in controller.topology()["links"]:
        reserved = promised.pop((each["src"]["dpid"], each["src"]["port"]), 0)
        assert each["reserved_bps"] == reserved, each
        assert reserved <= (each["capacity_bps"] if each["state"] == "up" else 0), each
    assert not promised


def events(controller, kind="", after=0):
    text = controller.get("/v1/events", recent=2000, follow="false")
    found = [json.loads(line[6:]) for line in text.splitlines() if line.startswith("data: ")]
    return [each for each in found if each["type"].startswith(kind) and each["id"] > after]


def last_event(controller):
    return events(controller)[-1]["id"]


def metric(controller, name, **labels):
    [value] = [
        sample.value
        for family in text_string_to_metric_families(controller.get("/metrics"))
        for sample in family.samples
        if sample.name == name and sample.labels == labels
    ]
    return value


def ignored(controller, reason):
    return metric(controller, "fitroute_frames_ignored_total", reason=reason)
