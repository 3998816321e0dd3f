# docker compose up                 a controller and a Mininet network: http://localhost:8080
# docker compose up mininet-ha      two controllers sharing three etcd members: 8081 and 8082

name: fitroute

x-controller: &controller
  build: {context: ., target: controller}
  command: [ryu-manager, controller.app]
  restart: unless-stopped

x-access: &access
  # Published ports reach a container from its network's gateway, not from loopback.
  OS_FITROUTE__TRUSTED_NETWORKS: 172.30.66.1/32
  OS_FITROUTE__TOKEN: ${FITROUTE_TOKEN:-}

x-mininet: &mininet
  build: {context: ., target: mininet}
  privileged: true  # it makes network namespaces and interfaces

x-etcd: &etcd
  build: {context: ., target: etcd}
  profiles: [ha]
  restart: unless-stopped

x-etcd-settings: &etcd-settings
  ETCD_DATA_DIR: /var/lib/etcd/data
  ETCD_LISTEN_CLIENT_URLS: http://0.0.0.0:2379
  ETCD_LISTEN_PEER_URLS: http://0.0.0.0:2380
  ETCD_INITIAL_CLUSTER: etcd1=http://etcd1:2380,etcd2=http://etcd2:2380,etcd3=http://etcd3:2380
  # etcd must choose a new leader of its own before the controller's lease runs out.
  ETCD_HEARTBEAT_INTERVAL: "50"
  ETCD_ELECTION_TIMEOUT: "500"
  ETCD_PRE_VOTE: "true"
  ETCD_AUTO_COMPACTION_RETENTION: 1h

x-ha-settings: &ha-settings
  <<: *access
  OS_FITROUTE__STORE: etcd://etcd1:2379,etcd2:2379,etcd3:2379
  OS_FITROUTE__OVSDB: tcp:mininet-ha:6640

services:
  controller:
    <<: *controller
    environment:
      <<: *access
      OS_FITROUTE__OVSDB: tcp:mininet:6640  # where the links' shaped capacities are
    volumes: ["store:/var/lib/fitroute"]
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:6653:6653"]

  mininet:
    <<: *mininet
    command: [python, -m, mininet_scenarios, --controller, "controller:6653", --ovsdb, "0.0.0.0:6640"]
    depends_on:
      controller: {condition: service_healthy}

  controller-a:
    <<: *controller
    profiles: [ha]
    environment:
      <<: *ha-settings
      OS_FITROUTE__ADVERTISE: http://localhost:8081
    ports: ["127.0.0.1:8081:8080"]
    depends_on: [etcd1, etcd2, etcd3]

  controller-b:
    <<: *controller
    profiles: [ha]
    environment:
      <<: *ha-settings
      OS_FITROUTE__ADVERTISE: http://localhost:8082
    ports: ["127.0.0.1:8082:8080"]
    depends_on: [etcd1, etcd2, etcd3]

  mininet-ha:
    <<: *mininet
    profiles: [ha]
    command: [python, -m, mininet_scenarios, --controller, "controller-a:6653",
              --controller, "controller-b:6653", --ovsdb, "0.0.0.0:6640"]
    depends_on:
      controller-a: {condition: service_healthy}
      controller-b: {condition: service_healthy}

  etcd1:
    <<: *etcd
    command: [etcd, --name=etcd1, "--advertise-client-urls=http://etcd1:2379",
              "--initial-advertise-peer-urls=http://etcd1:2380"]
    environment: *etcd-settings
    volumes: ["etcd1:/var/lib/etcd"]

  etcd2:
    <<: *etcd
    command: [etcd, --name=etcd2, "--advertise-client-urls=http://etcd2:2379",
              "--initial-advertise-peer-urls=http://etcd2:2380"]
    environment: *etcd-settings
    volumes: ["etcd2:/var/lib/etcd"]

  etcd3:
    <<: *etcd
    command: [etcd, --name=etcd3, "--advertise-client-urls=http://etcd3:2379",
              "--initial-advertise-peer-urls=http://etcd3:2380"]
    environment: *etcd-settings
    volumes: ["etcd3:/var/lib/etcd"]

networks:
  default:
    ipam:
      config: [{subnet: 172.30.66.0/24, gateway: 172.30.66.1}]

volumes: {store: {}, etcd1: {}, etcd2: {}, etcd3: {}}
