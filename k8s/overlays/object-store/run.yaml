apiVersion: v1
kind: ConfigMap
metadata:
  name: wingbeat-run
data:
  # The arguments of `wingbeat run`, as a JSON list. No shell reads them.
  # Keep --workers at the RayJob's maxReplicas times the cores of a worker.
  WINGBEAT_RUN_ARGUMENTS: |
    ["s3://my-bucket/bbs.zip", "--out=s3://my-bucket/run.zarr", "--workers=32"]
