# An optional dask.distributed cluster for aggregation. It needs the Dask Kubernetes operator.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - networkpolicy.yaml
  - daskcluster.yaml
