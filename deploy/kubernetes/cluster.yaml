# Makes the worker a cluster of two processes. To use it, uncomment its line in ../kustomization.yaml.
# After each change: kubectl apply -k deploy && kubectl delete pod -l app=cpd-flow
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: cpd-flow
spec:
  replicas: 2
  # A rolling update would wait for ever: it replaces one pod and waits until that is ready, and a new process
  # refuses to run beside old ones with other settings. So nothing is replaced until all pods are deleted.
  updateStrategy: {type: OnDelete}
  template:
    spec:
      containers:
        - name: worker
          env:
            - name: CPD_FLOW_ADDRESSES  # one for each replica
              value: cpd-flow-0.cpd-flow:2101,cpd-flow-1.cpd-flow:2101
