# The orders fleet with a RabbitMQ and a Redis of its own, for a cluster of one node with nothing else installed.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base, rabbitmq.yaml, redis.yaml, secrets.yaml]
patches:
  - target: { kind: PersistentVolumeClaim, name: orders }
    patch: '[{ "op": "replace", "path": "/spec/accessModes", "value": ["ReadWriteOnce"] }]'
  # Take this one out if the cluster has KEDA and the Prometheus operator.
  - target: { kind: ScaledObject|TriggerAuthentication|PodMonitor }
    patch: '{ "$patch": "delete", "apiVersion": "v1", "kind": "Any", "metadata": { "name": "any" } }'
