# For `promtool test rules`. Each case says which alerts fire, and when.
rule_files: [../../deploy/prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - name: all is well, through one restart
    interval: 1m
    input_series:
      - {series: 'up{job="cpd-flow"}', values: 1x10 0 1x40}
      - {series: 'up{job="cpd-flow-notify"}', values: 1x50}
      - {series: 'process_start_time_seconds{job="cpd-flow"}', values: 1x10 _ 2x40}
      - {series: 'cpd_flow_notify_failing_seconds{receiver="slack"}', values: 0x10 60 120 0x40}
      - {series: 'cpd_flow_readings_total{job="cpd-flow"}', values: 0+100x50}
    promql_expr_test:
      - {expr: 'count_over_time(ALERTS{alertstate="firing"}[50m])', eval_time: 50m, exp_samples: []}

  - name: the targets vanish
    interval: 1m
    input_series:
      - {series: 'up{job="cpd-flow"}', values: 1x10 stale}
      - {series: 'up{job="cpd-flow-notify"}', values: 1x10 stale}
    promql_expr_test:
      - expr: &firing count by (alertname, severity) (ALERTS{alertstate="firing"})
        eval_time: 17m
        exp_samples:
          - {labels: '{alertname="CpdFlowMissing", severity="critical"}', value: 1}
          - {labels: '{alertname="CpdFlowNotifyDown", severity="critical"}', value: 1}

  - name: both stop answering
    interval: 1m
    input_series:
      - {series: 'up{job="cpd-flow"}', values: 1x10 0x10}
      - {series: 'up{job="cpd-flow-notify"}', values: 1x10 0x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 17m
        exp_samples:
          - {labels: '{alertname="CpdFlowDown", severity="critical"}', value: 1}
          - {labels: '{alertname="CpdFlowNotifyDown", severity="critical"}', value: 1}

  - name: both restart in a loop
    interval: 1m
    input_series:
      - {series: 'up{job="cpd-flow"}', values: &flapping 1 0 0 1 0 0 1 0 0 1 0}
      - {series: 'up{job="cpd-flow-notify"}', values: *flapping}
      - {series: 'process_start_time_seconds{job="cpd-flow"}', values: &starts 1 stale _ 2 stale _ 3 stale _ 4 stale}
      - {series: 'process_start_time_seconds{job="cpd-flow-notify"}', values: *starts}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="CpdFlowRestarting", severity="critical"}', value: 2}

  - name: a receiver keeps failing
    interval: 1m
    input_series:
      - {series: 'up{job="cpd-flow"}', values: 1x20}
      - {series: 'up{job="cpd-flow-notify"}', values: 1x20}
      - {series: 'cpd_flow_notify_failing_seconds{receiver="slack"}', values: 0+60x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="CpdFlowNotifyFailing", severity="critical"}', value: 1}
