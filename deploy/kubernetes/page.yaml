# Needs a token: kubectl create secret generic rulstream-page --from-literal=token=TOKEN
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rulstream-page
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: rulstream-page}
  template:
    metadata:
      labels: {app.kubernetes.io/name: rulstream-page}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # They would add RULSTREAM_* variables of their own.
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: page
          image: rulstream:0.1.0
          args: [dashboard, --host, 0.0.0.0, --port, "8000"]
          envFrom:
            - configMapRef: {name: rulstream}
            - secretRef: {name: rulstream-kafka, optional: true}
          env:
            - name: RULSTREAM_TOKEN
              valueFrom:
                secretKeyRef: {name: rulstream-page, key: token}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            failureThreshold: 36
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 100m, memory: 512Mi}
            limits: {cpu: "1", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: cache, mountPath: /cache}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: rulstream-page
spec:
  selector: {app.kubernetes.io/name: rulstream-page}
  ports:
    - {name: http, port: 80, targetPort: http}
