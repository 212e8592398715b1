"""Starting a run somewhere else: as a Kubernetes RayJob, or through Ray's Jobs API."""
