# For a Prometheus that runs in Kubernetes without the operator: add this job to its config. It must be allowed
# to list pods. With the operator, use ../kubernetes/monitor.yaml instead.
scrape_configs:
  - job_name: cpd-flow
    kubernetes_sd_configs:
      - role: pod
        namespaces: {names: [default]}  # name the worker's own, so that another cannot stand in for it
    relabel_configs:
      - source_labels: [__meta_kubernetes_pod_label_app, __meta_kubernetes_pod_container_port_name]
        regex: cpd-flow(-notify)?;metrics
        action: keep
      # The alert rules go by the jobs cpd-flow and cpd-flow-notify.
      - source_labels: [__meta_kubernetes_pod_label_app]
        target_label: job
      - source_labels: [__meta_kubernetes_pod_name]
        target_label: pod
