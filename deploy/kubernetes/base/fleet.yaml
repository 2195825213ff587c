# Written by 'drover k8s'. Change the fleet, or patch this with kustomize.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: orders
  labels:
    app.kubernetes.io/name: orders
spec:
  accessModes:
    - ReadWriteMany
  resources:
    requests:
      storage: 10Gi
---
apiVersion: keda.sh/v1alpha1
kind: TriggerAuthentication
metadata:
  name: orders-rabbitmq
  labels:
    app.kubernetes.io/name: orders
spec:
  secretTargetRef:
    - parameter: host
      name: orders-keda
      key: rabbitmq.host
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: orders
  labels:
    app.kubernetes.io/name: orders
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: orders
  podMetricsEndpoints:
    - port: admin
      path: /metrics
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: orders-upload
  labels:
    app.kubernetes.io/name: orders
    app.kubernetes.io/component: upload
spec:
  replicas: 1
  strategy:
    rollingUpdate:
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: orders
      app.kubernetes.io/component: upload
  template:
    metadata:
      labels:
        app.kubernetes.io/name: orders
        app.kubernetes.io/component: upload
    spec:
      terminationGracePeriodSeconds: 40
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: worker
          image: orders:dev
          args:
            - run
            - upload
            - --fleet=topology/fleet.ts
            - --admin-host=0.0.0.0
            - --admin-port=9464
            - --drain-timeout=23s
            - --connect-timeout=1d
          env:
            - name: DROVER_BROKER
              value: rabbitmq
            - name: DROVER_HTTP_HOST
              value: 0.0.0.0
          envFrom:
            - secretRef:
                name: orders
          ports:
            - name: admin
              containerPort: 9464
            - name: http
              containerPort: 8080
          lifecycle:
            preStop:
              exec:
                command:
                  - sleep
                  - "5"
          startupProbe:
            httpGet:
              path: /healthz
              port: admin
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet:
              path: /healthz
              port: admin
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /readyz
              port: admin
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 2
          resources:
            requests:
              cpu: 250m
              memory: 512Mi
            limits:
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop:
                - ALL
          volumeMounts:
            - name: tmp
              mountPath: /tmp
            - name: files
              mountPath: /app/inbox
              subPath: app/inbox
      volumes:
        - name: tmp
          emptyDir: {}
        - name: files
          persistentVolumeClaim:
            claimName: orders
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: orders-upload
  labels:
    app.kubernetes.io/name: orders
    app.kubernetes.io/component: upload
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: orders
      app.kubernetes.io/component: upload
---
apiVersion: v1
kind: Service
metadata:
  name: orders-upload
  labels:
    app.kubernetes.io/name: orders
    app.kubernetes.io/component: upload
spec:
  selector:
    app.kubernetes.io/name: orders
    app.kubernetes.io/component: upload
  ports:
    - name: http
      port: 8080
      targetPort: http
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: orders-ingest
  labels:
    app.kubernetes.io/name: orders
    app.kubernetes.io/component: ingest
spec:
  replicas: 1
  strategy:
    rollingUpdate:
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: orders
      app.kubernetes.io/component: ingest
  template:
    metadata:
      labels:
        app.kubernetes.io/name: orders
        app.kubernetes.io/component: ingest
    spec:
      terminationGracePeriodSeconds: 35
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: worker
          image: orders:dev
          args:
            - run
            - ingest
            - --fleet=topology/fleet.ts
            - --admin-host=0.0.0.0
            - --admin-port=9464
            - --drain-timeout=23s
            - --connect-timeout=1d
          env:
            - name: DROVER_BROKER
              value: rabbitmq
          envFrom:
            - secretRef:
                name: orders
          ports:
            - name: admin
              containerPort: 9464
          startupProbe:
            httpGet:
              path: /healthz
              port: admin
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet:
              path: /healthz
              port: admin
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /readyz
              port: admin
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 2
          resources:
            requests:
              cpu: 250m
              memory: 512Mi
            limits:
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop:
                - ALL
          volumeMounts:
            - name: tmp
              mountPath: /tmp
            - name: files
              mountPath: /app/inbox
              subPath: app/inbox
      volumes:
        - name: tmp
          emptyDir: {}
        - name: files
          persistentVolumeClaim:
            claimName: orders
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: orders-ingest
  labels:
    app.kubernetes.io/name: orders
    app.kubernetes.io/component: ingest
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: orders
      app.kubernetes.io/component: ingest
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: orders-catalog
  labels:
    app.kubernetes.io/name: orders
    app.kubernetes.io/component: catalog
spec:
  strategy:
    rollingUpdate:
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: orders
      app.kubernetes.io/component: catalog
  template:
    metadata:
      labels:
        app.kubernetes.io/name: orders
        app.kubernetes.io/component: catalog
    spec:
      terminationGracePeriodSeconds: 35
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: worker
          image: orders:dev
          args:
            - run
            - catalog
            - --fleet=topology/fleet.ts
            - --admin-host=0.0.0.0
            - --admin-port=9464
            - --drain-timeout=23s
            - --connect-timeout=1d
          env:
            - name: DROVER_BROKER
              value: rabbitmq
          envFrom:
            - secretRef:
                name: orders
          ports:
            - name: admin
              containerPort: 9464
          startupProbe:
            httpGet:
              path: /healthz
              port: admin
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet:
              path: /healthz
              port: admin
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /readyz
              port: admin
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 2
          resources:
            requests:
              cpu: 250m
              memory: 512Mi
            limits:
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop:
                - ALL
          volumeMounts:
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: tmp
          emptyDir: {}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: orders-catalog
  labels:
    app.kubernetes.io/name: orders
    app.kubernetes.io/component: catalog
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: orders
      app.kubernetes.io/component: catalog
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: orders-catalog
  labels:
    app.kubernetes.io/name: orders
    app.kubernetes.io/component: catalog
spec:
  scaleTargetRef:
    name: orders-catalog
  minReplicaCount: 1
  maxReplicaCount: 10
  pollingInterval: 10
  triggers:
    - type: rabbitmq
      metadata:
        protocol: http
        queueName: products
        mode: QueueLength
        value: "500"
        excludeUnacknowledged: "false"
      authenticationRef:
        name: orders-rabbitmq
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: orders-price
  labels:
    app.kubernetes.io/name: orders
    app.kubernetes.io/component: price
spec:
  strategy:
    rollingUpdate:
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: orders
      app.kubernetes.io/component: price
  template:
    metadata:
      labels:
        app.kubernetes.io/name: orders
        app.kubernetes.io/component: price
    spec:
      terminationGracePeriodSeconds: 35
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: worker
          image: orders:dev
          args:
            - run
            - price
            - --fleet=topology/fleet.ts
            - --admin-host=0.0.0.0
            - --admin-port=9464
            - --drain-timeout=23s
            - --connect-timeout=1d
          env:
            - name: DROVER_BROKER
              value: rabbitmq
          envFrom:
            - secretRef:
                name: orders
          ports:
            - name: admin
              containerPort: 9464
          startupProbe:
            httpGet:
              path: /healthz
              port: admin
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet:
              path: /healthz
              port: admin
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /readyz
              port: admin
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 2
          resources:
            requests:
              cpu: 250m
              memory: 512Mi
            limits:
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop:
                - ALL
          volumeMounts:
            - name: tmp
              mountPath: /tmp
      volumes:
        - name: tmp
          emptyDir: {}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: orders-price
  labels:
    app.kubernetes.io/name: orders
    app.kubernetes.io/component: price
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: orders
      app.kubernetes.io/component: price
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: orders-price
  labels:
    app.kubernetes.io/name: orders
    app.kubernetes.io/component: price
spec:
  scaleTargetRef:
    name: orders-price
  minReplicaCount: 1
  maxReplicaCount: 10
  pollingInterval: 10
  triggers:
    - type: rabbitmq
      metadata:
        protocol: http
        queueName: lines
        mode: QueueLength
        value: "200"
        excludeUnacknowledged: "false"
      authenticationRef:
        name: orders-rabbitmq
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: orders-archive
  labels:
    app.kubernetes.io/name: orders
    app.kubernetes.io/component: archive
spec:
  strategy:
    rollingUpdate:
      maxUnavailable: 0
  selector:
    matchLabels:
      app.kubernetes.io/name: orders
      app.kubernetes.io/component: archive
  template:
    metadata:
      labels:
        app.kubernetes.io/name: orders
        app.kubernetes.io/component: archive
    spec:
      terminationGracePeriodSeconds: 35
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: worker
          image: orders:dev
          args:
            - run
            - archive
            - --fleet=topology/fleet.ts
            - --admin-host=0.0.0.0
            - --admin-port=9464
            - --drain-timeout=23s
            - --connect-timeout=1d
          env:
            - name: DROVER_BROKER
              value: rabbitmq
          envFrom:
            - secretRef:
                name: orders
          ports:
            - name: admin
              containerPort: 9464
          startupProbe:
            httpGet:
              path: /healthz
              port: admin
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet:
              path: /healthz
              port: admin
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet:
              path: /readyz
              port: admin
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 2
          resources:
            requests:
              cpu: 250m
              memory: 512Mi
            limits:
              memory: 512Mi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop:
                - ALL
          volumeMounts:
            - name: tmp
              mountPath: /tmp
            - name: files
              mountPath: /app/out
              subPath: app/out
      volumes:
        - name: tmp
          emptyDir: {}
        - name: files
          persistentVolumeClaim:
            claimName: orders
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: orders-archive
  labels:
    app.kubernetes.io/name: orders
    app.kubernetes.io/component: archive
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: orders
      app.kubernetes.io/component: archive
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: orders-archive
  labels:
    app.kubernetes.io/name: orders
    app.kubernetes.io/component: archive
spec:
  scaleTargetRef:
    name: orders-archive
  minReplicaCount: 1
  maxReplicaCount: 10
  pollingInterval: 10
  triggers:
    - type: rabbitmq
      metadata:
        protocol: http
        queueName: priced
        mode: QueueLength
        value: "500"
        excludeUnacknowledged: "false"
      authenticationRef:
        name: orders-rabbitmq
