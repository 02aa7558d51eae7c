"""`cupy.RawModule`, run on the host: the same source and launch, under AddressSanitizer."""

import atexit
import os
import re
import struct
import subprocess
import tempfile
import threading
from pathlib import Path

import numpy as np

from tests.standin import wheel
from tests.standin.array import ndarray, state
from tests.standin.cache import cached_file

SHIM = Path(__file__).with_name("shim.hpp")
_servers = {}
_lock = threading.Lock()


class KernelFault(AssertionError):
    """A kernel did something that a device would punish, or silently get wrong."""


def kernel_names(source):
    return re.findall(r'extern\s+"C"\s+__global__\s+void\s+(\w+)', source)


def _compile(source):
    entries = "".join(f'{{"{name}", shim::entry({name})}},' for name in kernel_names(source))
    program = f"{SHIM.read_text()}\n#line 1\n{source}\nint main() {{ shim::serve({{{entries}}}); }}"

    def build(path):
        flags = "-std=c++17 -O1 -g1 -ffp-contract=off -Wno-unknown-pragmas -x c++"
        checks = "-fsanitize=address,signed-integer-overflow,integer-divide-by-zero"
        command = ["g++", *flags.split(), checks, "-fno-sanitize-recover=all", "-", "-o", path]
        done = subprocess.run(command, input=program, text=True, capture_output=True)
        if done.returncode:
            raise KernelFault(done.stderr)

    return cached_file(program, build)


class _Server:
    """One compiled module, waiting for launches on a pipe."""

    def __init__(self, source):
        self.log = tempfile.TemporaryFile()  # noqa: SIM115 (closed with the process)
        options = "detect_leaks=0:detect_stack_use_after_return=0:quarantine_size_mb=8"
        self.process = subprocess.Popen(
            [_compile(source)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self.log,
            env={**os.environ, "ASAN_OPTIONS": options},
        )
        atexit.register(self.close)

    def close(self):
        if not self.log.closed:
            self.process.communicate()
            self.log.close()

    def run(self, name, blocks, threads, arguments):
        send = self.process.stdin.write
        send(struct.pack("64s3q", name.encode(), blocks, threads, len(arguments)))
        for value in arguments:
            code = ("*" if isinstance(value, np.ndarray) else "") + value.dtype.str[1:]
            send(struct.pack("8sq", code.encode(), value.nbytes))
            send(value.tobytes())
        self.process.stdin.flush()
        if self.process.stdout.read(1) != b"!":
            self.process.wait()
            self.log.seek(0)
            raise KernelFault(f"{name}: {self.log.read().decode()[:2000]}")
        for value in arguments:
            if isinstance(value, np.ndarray) and self.process.stdout.read(1) == b"w":
                data = self.process.stdout.read(value.nbytes)
                value[...] = np.frombuffer(data, value.dtype).reshape(value.shape)


def _as_passed(value):
    """What CuPy hands over: a pointer that ignores strides, or a scalar of its own width."""
    if isinstance(value, ndarray):
        if not value.flags.c_contiguous:
            raise KernelFault("a strided array was passed as a raw pointer")
        return value._host
    if isinstance(value, np.ndarray):
        raise KernelFault("a host array was passed to a kernel")
    return np.asarray(value)[()]


class RawModule:
    def __init__(self, **options):
        wheel.check_call("cupy.RawModule", 0, options)
        self.source = options["code"]

    def get_function(self, name):
        wheel.check_call("cupy.RawModule.get_function", 2, {})
        if name not in kernel_names(self.source):
            raise KernelFault(f'no extern "C" kernel is named {name}')

        def launch(grid, block, arguments):
            ((blocks,), (threads,)) = grid, block
            if not (0 < blocks < 2**31 and 0 < threads <= 1024):
                raise KernelFault(f"{name}: CUDA refuses {blocks} blocks of {threads} threads")
            state.ledger.calls[f"kernel {name}"] += 1
            passed = [_as_passed(value) for value in arguments]
            with _lock:
                if self.source not in _servers:
                    _servers[self.source] = _Server(self.source)
                try:
                    _servers[self.source].run(name, blocks, threads, passed)
                except KernelFault:
                    _servers.pop(self.source).close()
                    raise

        return launch
