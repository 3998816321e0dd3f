# For `promtool test rules`. Each alert must stay silent at first, and then fire.
rule_files: [../../packaging/monitoring/alerts.yml]
tests:
  - name: a takeover is no alarm, but two standbys are, and so is silence
    interval: 1m
    input_series:
      - {series: 'fitroute_leader{job="fitroute", instance="a"}', values: 1 1 0 0 0 0 0 0 stale}
      - {series: 'fitroute_leader{job="fitroute", instance="b"}', values: 0 0 0 1 1 0 0 0 stale}
    alert_rule_test:
      - {alertname: FitrouteNoLeader, eval_time: 2m}
      - {alertname: FitrouteNoLeader, eval_time: 4m}
      - alertname: FitrouteNoLeader
        eval_time: 6m
        exp_alerts: &no_leader
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No controller leads, so nothing is repaired, started or ended.
      - {alertname: FitrouteNoLeader, eval_time: 20m, exp_alerts: *no_leader}

  - name: a store that keeps failing
    interval: 1m
    input_series:
      - {series: 'fitroute_store_failing{job="fitroute"}', values: 0 1 0 1 1}
    alert_rule_test:
      - {alertname: FitrouteStoreFailing, eval_time: 2m}
      - alertname: FitrouteStoreFailing
        eval_time: 4m
        exp_alerts:
          - exp_labels: {job: fitroute, severity: critical}
            exp_annotations:
              summary: The store cannot be written, so changes are refused. The log says why.

  - name: a flow that is lossy and then waits, beside one that is idle
    interval: 1m
    input_series:
      - {series: 'fitroute_flow_state{flow="a", project="p", state="lossy"}', values: 1 stale}
      - {series: 'fitroute_flow_state{flow="a", project="p", state="waiting"}', values: _ 1}
      - {series: 'fitroute_flow_state{flow="b", state="idle"}', values: 1 1}
    alert_rule_test:
      - {alertname: FitrouteFlowNotDelivered, eval_time: 0m}
      - alertname: FitrouteFlowNotDelivered
        eval_time: 1m
        exp_alerts:
          - exp_labels: {flow: a, project: p, severity: warning}
            exp_annotations: {summary: "Flow a has no path, or loses packets on it."}

  - name: flows beyond the bound, whether or not a flow within it loses packets too
    interval: 1m
    input_series:
      - {series: 'fitroute_flow_delivery{job="fitroute", state="dead"}', values: 1 1 3 3 2 2}
      - {series: 'fitroute_flow_state{job="fitroute", flow="a", state="dead"}', values: 1 1 1 1 stale}
      - {series: 'fitroute_flows_left_out{job="fitroute"}', values: 9+0x5}
    alert_rule_test:
      - {alertname: FitrouteOtherFlowsNotDelivered, eval_time: 1m}
      - alertname: FitrouteOtherFlowsNotDelivered
        eval_time: 3m
        exp_alerts: &two_others
          - exp_labels: {job: fitroute, severity: warning}
            exp_annotations: {summary: "Flows without series of their own lose packets: 2."}
      - {alertname: FitrouteOtherFlowsNotDelivered, eval_time: 5m, exp_alerts: *two_others}

  - name: steady drops, beside one burst
    interval: 1m
    input_series:
      - {series: 'fitroute_flow_dropped_packets_total{flow="a"}', values: 0+6000x20}
      - {series: 'fitroute_flow_dropped_packets_total{flow="b"}', values: 0 90000+0x19}
    alert_rule_test:
      - {alertname: FitrouteFlowOverItsRate, eval_time: 10m}
      - alertname: FitrouteFlowOverItsRate
        eval_time: 20m
        exp_alerts:
          - exp_labels: {flow: a, severity: info}
            exp_annotations: {summary: Flow a keeps sending more than it has reserved.}

  - name: a link that stays down
    interval: 1m
    input_series:
      - {series: 'fitroute_links_down{job="fitroute"}', values: 0 2 0 2+0x5}
    alert_rule_test:
      - {alertname: FitrouteLinkDown, eval_time: 7m}
      - alertname: FitrouteLinkDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: fitroute, severity: warning}
            exp_annotations: {summary: "Directions of links that are down, and not drained: 2."}
