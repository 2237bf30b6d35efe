# Set alertmanager in config.toml, or put a secret URL in the Secret cpd-flow-notify:
#   kubectl create secret generic cpd-flow-notify --from-file=CPD_FLOW_SLACK_URL=slack-url.txt
# Then uncomment this file in kustomization.yaml.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: cpd-flow-notify
spec:
  # Two at once would each deliver every event, so the old pod ends before the new one starts.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: cpd-flow-notify}
  template:
    metadata:
      labels: {app: cpd-flow-notify}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: notify
          image: cpd-flow
          args: [notify, --config=/etc/cpd-flow/config.toml, --metrics-host=0.0.0.0]
          ports:
            - {name: metrics, containerPort: 9465}
          # Not the worker's Secret: this process has no use for the key of the noise.
          envFrom:
            - secretRef: {name: cpd-flow-notify, optional: true}
          resources:
            requests: {cpu: 50m, memory: 192Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/cpd-flow, readOnly: true}
      volumes:
        - name: config
          configMap: {name: cpd-flow}
