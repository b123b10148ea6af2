"""A real Dask scheduler and workers, as separate processes on loopback."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager


@contextmanager
def cluster(folder, workers=2):
    """Yield the scheduler's address and the worker processes."""
    from distributed import Client

    file, processes = folder / "scheduler.json", []

    def start(*arguments):
        options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *options, "--scheduler-file", file],
            cwd=folder,
            env=os.environ | {"RAYON_NUM_THREADS": "1"},
            stderr=subprocess.DEVNULL,
        )
        processes.append(process)

    try:
        start("scheduler", "--port", "0")
        for _ in range(workers):
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", folder)
        for _ in range(1200):
            if file.exists() and file.read_text().endswith("}"):
                break
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()
