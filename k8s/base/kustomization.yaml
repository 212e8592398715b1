# `wingbeat launch` reads these same files, and replaces the name wingbeat-run and the image.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - serviceaccount.yaml
  - environment.yaml
  - networkpolicy.yaml
  - rayjob.yaml
