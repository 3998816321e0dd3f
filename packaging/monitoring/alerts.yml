# Alert rules for Prometheus. They expect the controllers of one network in the job `fitroute`.
groups:
  - name: fitroute
    rules:
      - alert: FitrouteNoLeader
        expr: absent(fitroute_leader{job="fitroute"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No controller leads, so nothing is repaired, started or ended.

      - alert: FitrouteStoreFailing
        expr: fitroute_store_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The store cannot be written, so changes are refused. The log says why.

      - alert: FitrouteFlowNotDelivered
        # Without the state, so that a flow that goes from one of these to another still counts.
        expr: max by (job, flow, project) (fitroute_flow_state{state=~"waiting|lossy|dead"})
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: Flow {{ $labels.flow }} has no path, or loses packets on it.

      - alert: FitrouteOtherFlowsNotDelivered
        expr: |
          sum by (job) (fitroute_flow_delivery{state=~"lossy|dead"})
            - on (job) (
                sum by (job) (fitroute_flow_state{state=~"lossy|dead"})
                or on (job) 0 * sum by (job) (fitroute_flows_left_out)
              )
            > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Flows without series of their own lose packets: {{ $value }}."

      - alert: FitrouteFlowOverItsRate
        expr: sum by (job, flow, project) (rate(fitroute_flow_dropped_packets_total[5m])) > 10
        for: 15m
        labels: {severity: info}
        annotations:
          summary: Flow {{ $labels.flow }} keeps sending more than it has reserved.

      - alert: FitrouteLinkDown
        expr: max by (job) (fitroute_links_down) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Directions of links that are down, and not drained: {{ $value }}."
