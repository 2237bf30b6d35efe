# Tells the Prometheus operator of the pods. Add any label that your Prometheus selects its monitors by.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: cpd-flow
spec:
  jobLabel: app  # the alert rules go by the jobs cpd-flow and cpd-flow-notify
  selector:
    matchExpressions:
      - {key: app, operator: In, values: [cpd-flow, cpd-flow-notify]}
  podMetricsEndpoints:
    - port: metrics
