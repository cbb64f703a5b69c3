# Three daemons on a bucket, and two workers for a project's native steps. Replace the images and the
# store. docs/deployment.md says how to create the two secrets.
apiVersion: v1
kind: Service
metadata:
  name: reprise
spec:
  selector: {app: reprise}
  ports:
    - {name: http, port: 7420, targetPort: http}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: reprise
spec:
  replicas: 3
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {app: reprise}
  template:
    metadata:
      labels: {app: reprise}
    spec:
      # Otherwise the service above adds variables whose names begin with REPRISE_.
      enableServiceLinks: false
      # This must be longer than the pause below and --drain-timeout together.
      terminationGracePeriodSeconds: 70
      securityContext: {runAsNonRoot: true}
      containers:
        - name: daemon
          image: registry.example.com/reprise
          args: [serve, --listen, "0.0.0.0:7420", --partitions, "3", --config, /etc/reprise/reprise.toml]
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - {name: REPRISE_ADVERTISE, value: "http://$(POD_IP):7420"}
            - {name: REPRISE_STORE, value: "s3://acme-workflows/prod"}
            - {name: AWS_REGION, value: us-east-1}
          ports:
            - {name: http, containerPort: 7420}
          startupProbe:
            httpGet: {path: /livez, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /livez, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
          lifecycle:
            # An idle daemon stops at once, so the service must stop sending to it first.
            preStop:
              exec: {command: [sleep, "5"]}
          resources:
            requests: {cpu: "1", memory: 2Gi}
          volumeMounts:
            - {name: config, mountPath: /etc/reprise, readOnly: true}
      volumes:
        - name: config
          secret: {secretName: reprise-config}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: reprise-worker
spec:
  replicas: 2
  selector:
    matchLabels: {app: reprise-worker}
  template:
    metadata:
      labels: {app: reprise-worker}
    spec:
      enableServiceLinks: false
      # This must be longer than your longest native step.
      terminationGracePeriodSeconds: 300
      securityContext: {runAsNonRoot: true}
      containers:
        - name: worker
          # This image has `reprise`, and your project with its packages in /app.
          image: registry.example.com/shop
          command: [reprise]
          args: [worker, /app, --server, "http://reprise:7420"]
          env:
            - name: REPRISE_TOKEN
              valueFrom:
                secretKeyRef: {name: reprise-worker, key: token}
