"""Time, memory and disk of one `wingbeat run`.

Usage: python -m benchmarks.speed.whole_run INPUT STORE [OPTIONS OF wingbeat run]...

STORE must not exist yet. Memory is sampled once a second over the run's whole process tree.
"""

import json
import re
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

import psutil
import xarray as xr

WINGBEAT = [sys.executable, "-m", "wingbeat"]
SOME_FAILED = 3  # the run is complete, and says why they did


def role(process, driver):
    title = " ".join(process.cmdline())
    if process.pid == driver:
        return "driver"
    return re.split(r"[ .]|(?<=dask):", title)[0] if title.startswith("ray::") else "Ray's own"


def watch(command):
    """Run the command. Gives peak resident bytes by role, their peak total, and core-seconds."""
    peaks, total, used = defaultdict(int), 0, {}
    with psutil.Popen(command) as driver:
        while driver.poll() is None:
            now = 0
            for process in [driver, *driver.children(recursive=True)]:
                try:
                    resident, name = process.memory_info().rss, role(process, driver.pid)
                    used[process.pid] = sum(process.cpu_times()[:2])
                except psutil.Error:
                    continue
                now += resident
                peaks[name] = max(peaks[name], resident)
            total = max(total, now)
            time.sleep(1)
    if driver.returncode not in (0, SOME_FAILED):
        sys.exit(f"the run ended with status {driver.returncode}")
    return peaks, total, sum(used.values())


def main(source, store, *options):
    if Path(store).exists():
        sys.exit(f"{store} exists, and a resumed run would not be a fair measure")
    started = time.perf_counter()
    peaks, total, used = watch([*WINGBEAT, "run", source, "--out", store, *options])
    print(f"wall: {time.perf_counter() - started:.0f} s; processor: {used:.0f} core-seconds")
    print("peak GB:", {name: round(size / 1e9, 2) for name, size in peaks.items()})
    print(f"peak GB in all (shared pages counted in each process): {total / 1e9:.2f}")
    size = sum(path.stat().st_size for path in Path(store).rglob("*") if path.is_file())
    print(f"store: {size / 1e9:.2f} GB")
    status = subprocess.run([*WINGBEAT, "status", store, "--json"], capture_output=True, check=True)
    print("stages:", json.loads(status.stdout)["stages"])
    fits = xr.open_zarr(store, group="fits").to_dataframe()
    print(fits.groupby(["status", "method", "included"])["seconds"].agg(["size", "sum", "max"]))


if __name__ == "__main__":
    main(*sys.argv[1:])
