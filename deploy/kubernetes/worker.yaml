apiVersion: v1
kind: Service
metadata:
  name: cpd-flow
  labels: {app: cpd-flow}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: cpd-flow}
  ports:
    - {name: metrics, port: 9464}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: cpd-flow
spec:
  # For more, use cluster.yaml. Replicas that form no cluster would each read everything.
  replicas: 1
  serviceName: cpd-flow
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: cpd-flow}
  template:
    metadata:
      labels: {app: cpd-flow}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 130
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: cpd-flow
          args:
            - run
            - --config=/etc/cpd-flow/config.toml
            - --state-dir=/var/lib/cpd-flow/state
            - --metrics-host=0.0.0.0
          env:
            - name: CPD_FLOW_SECRET
              valueFrom:
                secretKeyRef: {name: cpd-flow, key: secret}
            - name: CPD_FLOW_PROCESS_ID
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}
          ports:
            - {name: metrics, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 20
            timeoutSeconds: 15
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 10
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 4Gi}  # the worker takes as many keys as fit in this
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/cpd-flow}
            - {name: config, mountPath: /etc/cpd-flow, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: cpd-flow}
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
