"""Functions that are compiled into kernels, and the shortcuts that the compiler takes."""

import gc
import operator

import numba
import numpy as np
import pytest
from numba.core import event
from numba.core.errors import TypingError
from numba.core.types import BaseFunction
from numba.extending import overload
from solve_cases import output_of, start_script

from adaptens.toolkit import kernel
from adaptens.toolkit.provisional import kernel_part


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def test_a_part_is_compiled_once_and_takes_no_option_from_its_callers():
    @kernel_part
    def lost(large, small):
        return (large + small) - large  # reordered, this would be `small`

    @kernel(fastmath=True)
    def loose(x):
        return lost(x, 1)

    @kernel
    def strict(x, small):
        return lost(small=small, large=x)

    with event.install_recorder("numba:run_pass") as passes:
        assert loose(1e20) == strict(1e20, 1) == 0
    names = [own.data["name"] for _, own in passes.buffer if own.is_start]
    assert sum(name.startswith("native_lowering") and ".lost" in name for name in names) == 1
    assert lost(2.0, 1) == 1


PARTS = """
import numpy as np
from adaptens.toolkit import kernel
from adaptens.toolkit.provisional import kernel_part

@kernel_part(_nrt=False)
def entry(x, i):
    if i < 0:
        raise ValueError("negative")
    return x[i]

@kernel_part
def repeated(x, i):
    print("entry", i)
    result = np.empty(2)
    result[0] = result[1] = entry(x, i)
    return result

@kernel
def outer(x, i):
    return repeated(x, i)
"""


def test_parts_allocate_print_raise_and_check_bounds_also_from_the_cache(tmp_path):
    (tmp_path / "parts.py").write_text(PARTS)
    script = """
        import numpy as np
        from parts import outer
        for i in (1, -1, 3):
            try:
                print(outer(np.arange(3.0), i))
            except (ValueError, IndexError) as error:
                print(type(error).__name__)
        print(len(outer.stats.cache_hits))
    """
    env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_BOUNDSCHECK": "1"}
    expected = "entry 1\n[1. 1.]\nentry -1\nValueError\nentry 3\nIndexError\n"
    for hits in (0, 1):
        assert output_of(start_script(script, env=env, cwd=tmp_path))[0] == f"{expected}{hits}\n"


@pytest.mark.parametrize("collecting", [True, False])
def test_a_failed_compilation_leaves_the_process_as_it_was(collecting):
    @kernel_part
    def wrong(x):
        return x.no_such_attribute

    look_up = BaseFunction.get_call_type
    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(TypingError, match="no_such_attribute"):
            kernel(lambda x: wrong(x))(1.0)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
    assert BaseFunction.get_call_type is look_up


def test_an_operator_written_in_python_follows_each_kernels_options():
    record = np.ones(1, [("numerator", float)])[0]

    @overload(operator.truediv)
    def divide(a, b):
        return (lambda a, b: a.numerator / b) if a == numba.typeof(record) else None

    @kernel
    def silent(a, b):
        return a / b

    @kernel(error_model="python")
    def raising(a, b):
        return a / b

    assert silent(record, 0.0) == np.inf
    with pytest.raises(ZeroDivisionError):
        raising(record, 0.0)
