global:
  scrape_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: cpd-flow
    static_configs:
      - targets: ["worker:9464"]
