groups:
  - name: cpd-flow
    rules:
      - alert: CpdFlowDown
        expr: up{job="cpd-flow"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The worker is not answering. Its last log line names the cause.
      - alert: CpdFlowMissing
        expr: absent(up{job="cpd-flow"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus finds no worker at all, so no other alert about it can fire.
      # A process that exits soon after each start is never down for five minutes on end.
      - alert: CpdFlowRestarting
        expr: changes(process_start_time_seconds{job=~"cpd-flow(-notify)?"}[30m]) >= 3
        labels: {severity: critical}
        annotations:
          summary: It keeps restarting. Its last log line before each exit names the cause.
      # Delete the next two if you do not run notify.
      - alert: CpdFlowNotifyDown
        expr: up{job="cpd-flow-notify"} == 0 or absent(up{job="cpd-flow-notify"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: notify is not running, so nobody hears of changes.
      - alert: CpdFlowNotifyFailing
        expr: cpd_flow_notify_failing_seconds > 600
        labels: {severity: critical}
        annotations:
          summary: A receiver has taken no event for ten minutes. They wait in Kafka.
      - alert: CpdFlowKafkaUnreachable
        expr: cpd_flow_kafka_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The worker has lost touch with Kafka, and will exit at outage_timeout.
      - alert: CpdFlowSnapshotsStalled
        expr: cpd_flow_snapshot_age_seconds > 180
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: No snapshot has completed for three minutes. Check the disk and the other processes.
      - alert: CpdFlowFallingBehind
        expr: sum by (instance) (cpd_flow_lag) > 100000 and sum by (instance) (deriv(cpd_flow_lag[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Lag is large and growing.
      - alert: CpdFlowMostlyRejected
        expr: sum by (instance) (rate(cpd_flow_rejected_total{reason!="repeated_timestamp"}[5m])) > sum by (instance) (rate(cpd_flow_readings_total[5m]))
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: More is rejected than accepted. See the reason label of cpd_flow_rejected_total.
      - alert: CpdFlowNoReadings
        expr: sum by (job) (rate(cpd_flow_readings_total[15m])) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: No reading has arrived for half an hour.
      - alert: CpdFlowKeyLimit
        expr: increase(cpd_flow_rejected_total{reason="too_many_keys"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: New sensors are being turned away at max_keys.
      - alert: CpdFlowRecordsExpired
        expr: cpd_flow_expired_offsets_total > (cpd_flow_expired_offsets_total offset 15m or 0 * cpd_flow_expired_offsets_total)
        labels: {severity: warning}
        annotations:
          summary: Records expired before the worker read them.
      - alert: CpdFlowKeyOnTwoPartitions
        expr: increase(cpd_flow_partition_moves_total[15m]) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Keys keep changing partition, so a replay may spend epsilon again.
      - alert: CpdFlowSecondWorker
        expr: cpd_flow_other_worker == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Another worker reads the same fields from its own state, which spends epsilon again.
      - alert: CpdFlowKeysStalled
        expr: cpd_flow_stalled_keys > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Some keys send readings that make no points, so they are not watched. Check their clocks.
      - alert: CpdFlowLargelyBlind
        expr: sum by (job) (cpd_flow_keys{stage!="watching"}) > sum by (job) (cpd_flow_keys{stage="watching"})
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Most keys can raise no alarm. cpd-flow status says why, and for how long.
      - alert: CpdFlowPoolsLosingReadings
        expr: cpd_flow_pool_lost_ratio > 0.2
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Pools cannot use a fifth of their readings. The cause label says why, and so does cpd-flow status.
