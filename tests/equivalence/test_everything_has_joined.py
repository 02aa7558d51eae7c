"""A public numerical function or a kernel that has no case fails here."""

import inspect
import pkgutil
from importlib import import_module
from pathlib import Path

import pytest

import gpu_biosig
from tests.equivalence.harness import all_cases, case_modules, run_on_standin
from tests.standin.raw_kernels import kernel_names

ROOT = Path(gpu_biosig.__file__).parent
KERNELS = ROOT / "backend" / "kernels"
PAIRS = sorted({path.stem for path in KERNELS.glob("[!_]*.*") if path.suffix in (".py", ".cu")})


def public_modules():
    for package in ("dsp", "analysis", "signals", "identity"):
        for found in pkgutil.iter_modules([str(ROOT / package)]):
            if not found.name.startswith("_"):
                yield f"gpu_biosig.{package}.{found.name}"


@pytest.mark.parametrize("name", list(public_modules()))
def test_every_public_function_has_a_case(name):
    """`HOST_ONLY` in a module of cases maps a function that takes no batch to the reason."""
    module = import_module(name)
    joined = {one.function for one in all_cases()}
    joined |= {f for cases in case_modules() for f in getattr(cases, "HOST_ONLY", {})}
    members = {member: getattr(module, member) for member in module.__all__}
    assert [n for n, f in members.items() if inspect.isfunction(f) and f not in joined] == []


@pytest.mark.parametrize("pair", PAIRS)
def test_every_kernel_has_a_twin_and_is_launched_by_a_case(pair):
    assert (KERNELS / f"{pair}.py").exists()
    declared = set(kernel_names((KERNELS / f"{pair}.cu").read_text()))
    module = f"gpu_biosig.backend.kernels.{pair}"
    ledgers = [run_on_standin(one) for one in all_cases() if one.function.__module__ == module]
    launched = {call.removeprefix("kernel ") for ledger in ledgers for call in ledger.calls}
    assert declared
    assert declared - launched == set()
