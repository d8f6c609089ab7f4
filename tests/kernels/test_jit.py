import numba

from xfert.kernels.jit import kernel


def test_a_kernel_compiles_where_no_cache_can_be_written():
    namespace = {}
    # numba finds no folder for the cache of a function without a file, as in a read-only install.
    exec("def double(x): return 2 * x\ndef quadruple(x): return double(double(x))", namespace)
    namespace["double"] = kernel(namespace["double"])
    assert kernel(namespace["quadruple"])(3) == 12
    assert isinstance(namespace["double"], numba.core.dispatcher.Dispatcher)


def test_a_kernel_that_another_module_imports_finds_its_own_helpers():
    first, second = {}, {}
    exec("def double(x): return 2 * x\ndef quadruple(x): return double(double(x))", first)
    first.update({name: kernel(first[name]) for name in ("double", "quadruple")})
    exec("def more(x): return quadruple(x) + 1", second)
    second["quadruple"] = first["quadruple"]
    assert kernel(second["more"])(3) == 13


def test_no_thread_sees_a_compiled_kernel_before_its_helpers(monkeypatch):
    namespace, seen, njit = {}, [], numba.njit
    exec("def a(x): return c(x)\ndef b(x): return x\ndef c(x): return b(x) + 1", namespace)
    namespace.update({name: kernel(namespace[name]) for name in "abc"})

    def watched(**options):
        seen.append({type(namespace[name]) for name in "abc"})
        return njit(**options)

    monkeypatch.setattr(numba, "njit", watched)
    assert namespace["a"](1) == 2
    assert all(len(kinds) == 1 for kinds in seen)
