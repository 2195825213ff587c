# Written by 'drover k8s'. Change the fleet, or patch this with kustomize.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - fleet.yaml
