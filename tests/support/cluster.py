"""A real Dask scheduler and workers, as processes on the loopback interface."""

import json
import os
import subprocess
import sys
import time

from distributed import Client

_LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class LocalCluster:
    def __init__(self, folder):
        self._folder, self._processes, file = folder, [], folder / "scheduler.json"
        scheduler = self._start("dask_scheduler", ["--port", "0", "--scheduler-file", file])
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert scheduler.poll() is None, (folder / "log").read_text()
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]
        self.client = Client(self.address, set_as_default=False)

    def add_workers(self, count, python_path=None):
        """Start workers that import from `python_path`, or as this process does, and wait for them."""
        wanted = len(self.client.nthreads()) + count
        options = [self.address, "--nthreads", "1", "--no-nanny", "--local-directory", self._folder]
        workers = [self._start("dask_worker", options, python_path) for _ in range(count)]
        self.client.wait_for_workers(wanted, timeout=120)
        return workers

    def kill(self, worker):
        remaining = len(self.client.nthreads()) - 1
        worker.kill()
        while len(self.client.nthreads()) > remaining:
            time.sleep(0.05)

    def close(self):
        self.client.close()
        for process in self._processes:
            process.kill()
            process.wait()

    def _start(self, program, options, python_path=None):
        environment = {**os.environ, **({"PYTHONPATH": str(python_path)} if python_path else {})}
        with open(self._folder / "log", "a") as log:
            command = [sys.executable, "-m", f"distributed.cli.{program}", *_LOCAL, *map(str, options)]
            self._processes.append(subprocess.Popen(command, env=environment, cwd=self._folder, stdout=log, stderr=log))
        return self._processes[-1]
