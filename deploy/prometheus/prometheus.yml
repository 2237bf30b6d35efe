global:
  scrape_interval: 15s
rule_files: [alerts.yml]
alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]
scrape_configs:
  - job_name: cpd-flow
    static_configs:
      - targets: ["worker:9464"]
  - job_name: cpd-flow-notify
    static_configs:
      - targets: ["notify:9465"]
