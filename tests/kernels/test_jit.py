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
