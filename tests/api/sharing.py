"""A simulated controller that two projects share. Each has one host on s1 and one on s2."""

from mininet_scenarios import three_paths
from mininet_scenarios.lab.rest import Client
from simulator.served import URL, Served

HOSTS = {"physics": ["10.0.0.1", "10.0.0.2"], "biology": ["10.0.0.3", "10.0.0.4"]}


class Shared(Served):
    """``api`` is the administrator's client."""

    def __init__(self, **limits):
        super().__init__(three_paths(), token="main", read_token="looking")
        self.physics, self.biology = (self.add(x, hosts=HOSTS[x], **limits) for x in HOSTS)

    def client(self, token):
        addresses = {name: str(host.ipv4.ip) for name, host in self.wiring.hosts.items()}
        return Client(URL, token, addresses, self.adapter)

    def add(self, name, **limits):
        made = self.api.call("POST", "/v1/projects", {"name": name, **limits}).expect(201)
        return self.client(made["token"])

    def limit(self, name, **limits):
        return self.api.call("PATCH", f"/v1/projects/{name}", limits)

    def restart(self):
        self.kill()
        self.start()
