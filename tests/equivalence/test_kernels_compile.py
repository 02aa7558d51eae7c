import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gpu_biosig.backend.kernels import _cuda
from tests.standin import wheel
from tests.standin.raw_kernels import kernel_names

SOURCES = sorted(Path(_cuda.__file__).parent.glob("*.cu"))
every_source = pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.name)

# In a process of its own, where `cupy` is the real wheel.
NVRTC = """
import sys
import cupy
from cupy_backends.cuda.libs import nvrtc
source = sys.stdin.read()
oldest = 70 if nvrtc.getVersion() < (13, 0) else 75  # CUDA 13 dropped Volta
for architecture in (oldest, 80, 90):
    program = nvrtc.createProgram(source, "kernel.cu", [], [])
    try:
        nvrtc.compileProgram(program, [f"-arch=sm_{architecture}", *sys.argv[1:]])
    except nvrtc.NVRTCError:
        sys.exit(nvrtc.getProgramLog(program))
    print(len(nvrtc.getCUBIN(program)))
"""


def nvrtc(source):
    command = [sys.executable, "-c", NVRTC, *_cuda.COMPILE_OPTIONS]
    return subprocess.run(command, input=source, text=True, capture_output=True)


needs_wheel = pytest.mark.skipif(wheel.version() is None, reason="the CuPy wheel is not installed")


@needs_wheel
@every_source
def test_nvrtc_compiles_for_three_architectures(path):
    done = nvrtc(path.read_text())
    assert done.returncode == 0, done.stderr
    assert [int(size) > 0 for size in done.stdout.split()] == [True] * 3


@needs_wheel
def test_nvrtc_refuses_what_only_a_host_compiler_knows():
    assert "M_PI" in nvrtc('extern "C" __global__ void f(double* x) { x[0] = M_PI; }').stderr


@pytest.mark.skipif(shutil.which("nvcc") is None, reason="nvcc is not on PATH")
@every_source
def test_nvcc_compiles_each_file_alone(path, tmp_path):
    subprocess.run(["nvcc", "-ptx", path, "-o", tmp_path / "kernel.ptx"], check=True)
    ptx = (tmp_path / "kernel.ptx").read_text()
    assert all(f".entry {name}(" in ptx for name in kernel_names(path.read_text()))
