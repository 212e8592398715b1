# Dask has no authentication here: this policy is all that guards it.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: wingbeat-run-dask
  labels:
    app.kubernetes.io/instance: wingbeat-run
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: wingbeat-run
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: wingbeat-run
        - podSelector:
            matchLabels:
              wingbeat/run: wingbeat-run
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
          podSelector:
            matchLabels:
              app.kubernetes.io/name: dask-kubernetes-operator
      ports:
        - {protocol: TCP, port: 8786}
        - {protocol: TCP, port: 8787}
