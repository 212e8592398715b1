# The environment of the head and the workers. Each overlay adds WINGBEAT_RUN_ARGUMENTS.
apiVersion: v1
kind: ConfigMap
metadata:
  name: wingbeat-run
  labels:
    app.kubernetes.io/instance: wingbeat-run
data:
  NUMBA_CACHE_DIR: /tmp/kernels
