"""Rendering with a real kubectl, and finding things in the result."""

import subprocess
import sys
from functools import cache
from pathlib import Path

import yaml

KUBECTL = Path(sys.executable).with_name("kubectl")


@cache
def _kustomized(folder):
    return subprocess.run(
        [KUBECTL, "kustomize", folder], capture_output=True, text=True, check=True
    ).stdout


def kustomize(folder):
    return list(yaml.safe_load_all(_kustomized(folder)))


def through_kubectl(text, folder):
    """The documents as kubectl's own YAML parser understands them."""
    (folder / "manifest.yaml").write_text(text)
    (folder / "kustomization.yaml").write_text("resources: [manifest.yaml]")
    return kustomize(folder)


def only(documents, kind):
    (document,) = [one for one in documents if one["kind"] == kind]
    return document


def pods(documents):
    """Every pod template, by its role."""
    job = only(documents, "RayJob")["spec"]
    found = {
        "submitter": job["submitterPodTemplate"],
        "head": job["rayClusterSpec"]["headGroupSpec"]["template"],
        "worker": job["rayClusterSpec"]["workerGroupSpecs"][0]["template"],
    }
    for dask in (one["spec"] for one in documents if one["kind"] == "DaskCluster"):
        found |= {"dask-scheduler": dask["scheduler"], "dask-worker": dask["worker"]}
    return found
