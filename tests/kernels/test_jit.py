import importlib
import sys

import numba
import pytest

from xfert.kernels.jit import kernel


def test_a_kernel_compiles_where_no_cache_can_be_written():
    namespace = {}
    # numba finds no folder for the cache of a function without a file, as in a read-only install.
    exec("def double(x): return 2 * x\ndef quadruple(x): return double(double(x))", namespace)
    namespace["double"] = kernel(namespace["double"])
    assert kernel(namespace["quadruple"])(3) == 12


def test_a_kernel_that_another_module_imports_finds_its_own_helpers():
    first, second = {}, {}
    exec("def double(x): return 2 * x\ndef quadruple(x): return double(double(x))", first)
    first.update({name: kernel(first[name]) for name in ("double", "quadruple")})
    exec("def more(x): return quadruple(x) + 1", second)
    second["quadruple"] = first["quadruple"]
    assert kernel(second["more"])(3) == 13


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Imports a kernel afresh, as a new process would. Gives its result and its cache hits."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "some_codes.py").write_text("STEP = 1")
    (tmp_path / "some_kernel.py").write_text(
        "from some_codes import STEP\nfrom xfert.kernels.jit import kernel\n"
        "@kernel\ndef step(x): return x + STEP"
    )

    def start():
        for name in ("some_codes", "some_kernel"):
            sys.modules.pop(name, None)
        module = importlib.import_module("some_kernel")
        return module.step(1), module.step.dispatcher.stats.cache_hits.total()

    return start


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", ["emptied", "cut", "zeroed"])
def test_a_damaged_cache_is_rebuilt(start, tmp_path, suffix, damage):
    assert start() == (2, 0)
    (file,) = tmp_path.rglob(f"*.{suffix}")
    content = file.read_bytes()
    half = len(content) // 2
    zeroed = content[:half] + bytes(40) + content[half + 40 :]
    file.write_bytes({"emptied": b"", "cut": content[:half], "zeroed": zeroed}[damage])
    assert [start(), start()] == [(2, 0), (2, 1)]


def test_a_constant_from_another_file_is_part_of_the_key(start, tmp_path):
    assert [start(), start()] == [(2, 0), (2, 1)]
    (tmp_path / "some_codes.py").write_text("STEP = 5")
    assert start() == (6, 0)
