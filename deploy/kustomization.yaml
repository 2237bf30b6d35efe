# Set the brokers in config.toml and the secret in kubernetes/secret.yaml, then: kubectl apply -k deploy
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - kubernetes/secret.yaml
  - kubernetes/worker.yaml
  - kubernetes/network.yaml
  # - kubernetes/monitor.yaml  # if you run the Prometheus operator
  # - kubernetes/notify.yaml  # once it has a receiver: see the top of that file
# patches: [{path: kubernetes/cluster.yaml}]  # for several processes: see the top of that file
configMapGenerator:
  - name: cpd-flow
    files: [config.toml]
images:
  - name: cpd-flow
    newTag: 0.1.0
