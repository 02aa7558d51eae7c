"""Running the command line as a user does, in a process of its own."""

import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]


def command(*arguments, before=""):
    """`before` is Python that runs first, to set up a fault."""
    program = f"{before}\nfrom gpu_biosig.cli import main\nmain()"
    return [sys.executable, "-c", program, *map(str, arguments)]


def start(*arguments, before=""):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command(*arguments, before=before), cwd=ROOT, **pipes)


def cli(*arguments, before=""):
    return subprocess.run(
        command(*arguments, before=before), cwd=ROOT, capture_output=True, text=True, timeout=900
    )


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)
