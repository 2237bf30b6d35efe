# Only a cluster's own pods reach its links, and only the namespace of your Prometheus reaches the metrics.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: cpd-flow
spec:
  podSelector:
    matchExpressions:
      - {key: app, operator: In, values: [cpd-flow, cpd-flow-notify]}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app: cpd-flow}
      ports: [{port: 2101}]
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}  # name your own here
      ports: [{port: metrics}]
