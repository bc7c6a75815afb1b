# Needs the fleet: kubectl create configmap rulstream-fleet --from-file=DIR
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rulstream-worker
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: rulstream-worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: rulstream-worker}
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # They would add RULSTREAM_* variables of their own.
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      # The image holds compiled models, but numba reads them only from a folder that it can write.
      initContainers:
        - name: compiled-models
          image: rulstream:0.1.0
          command: [cp, --recursive, /cache/., /writable]
          resources:
            limits: {cpu: 500m, memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: cache, mountPath: /writable}
      containers:
        - name: worker
          image: rulstream:0.1.0
          args: [worker, --fleet, fleet, --metrics-host, 0.0.0.0, --metrics-port, "9464", --log-format, json]
          envFrom:
            - configMapRef: {name: rulstream}
            - secretRef: {name: rulstream-kafka, optional: true}
          ports:
            - {name: metrics, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
            failureThreshold: 36
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: fleet, mountPath: /data/fleet, readOnly: true}
            - {name: cache, mountPath: /cache}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: fleet, configMap: {name: rulstream-fleet}}
        - {name: cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
# An address for each worker, ready or not, for Prometheus to find.
apiVersion: v1
kind: Service
metadata:
  name: rulstream-worker
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: rulstream-worker}
  ports:
    - {name: metrics, port: 9464}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rulstream-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: rulstream-worker}
