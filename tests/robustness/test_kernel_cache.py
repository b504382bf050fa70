"""Numba's cache: stale, contended, and with nowhere to be written."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest
from solve_cases import output_of, start_script

FILES = {
    "__init__.py": "",
    "constants.py": "WEIGHT = 2\n",
    "callee.py": "from adaptens.toolkit import kernel\n@kernel\ndef shift(x):\n    return x + 1\n",
    "caller.py": (
        "from adaptens.toolkit import kernel\n"
        "from .callee import shift\n"
        "from .constants import WEIGHT\n"
        "@kernel\ndef run(x):\n    return WEIGHT * shift(x)\n"
    ),
}
CALL = """
    import sys
    sys.path.insert(0, sys.argv[1])
    from tiny.caller import run
    print(run(10), "cached" if run.stats.cache_hits else "compiled")
"""
NO_OTHER_CACHE = {"NUMBA_CACHE_DIR": "", "PYTHONDONTWRITEBYTECODE": "1"}


@pytest.fixture
def package():
    folder = Path(tempfile.mkdtemp(), "tiny")  # unlike tmp_path, other users can reach it
    folder.mkdir()
    for name, text in FILES.items():
        (folder / name).write_text(text)
    yield folder
    for own in (folder.parent, folder):
        own.chmod(0o700)
    shutil.rmtree(folder.parent)


def test_processes_that_compile_at_once_and_edits_that_keep_the_time_stamp(package):
    def start():
        return start_script(CALL, package.parent, env=NO_OTHER_CACHE)

    assert [output_of(own)[0].split()[0] for own in [start(), start()]] == ["22", "22"]
    assert output_of(start())[0] == "22 cached\n"
    for name, old, new, result in [("constants.py", "2", "3", 33), ("callee.py", "1", "5", 45)]:
        stamp = (package / name).stat()
        (package / name).write_text(FILES[name].replace(old, new))
        os.utime(package / name, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
        assert output_of(start())[0] == f"{result} compiled\n"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_a_read_only_install_with_no_writable_cache(package):
    script = """
        import os, sys
        import numba
        import adaptens.toolkit

        numba.njit(lambda x: x + 1)(1)  # imports Numba's parts while all of them can be read
        sys.path.insert(0, sys.argv[1])
        if os.getuid() == 0:  # permissions do not bind root
            os.setgroups([])
            os.setgid(65534)
            os.setuid(65534)
        assert not os.access(sys.argv[1], os.W_OK)
        from tiny.caller import run
        print(run(10), run.stats.cache_path)
    """
    for folder in (package, package.parent):
        folder.chmod(0o555)
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(package.parent))
    process = start_script(script, package.parent, env=NO_OTHER_CACHE | homes)
    assert output_of(process) == ("22 None\n", "")
    assert len(list(package.parent.rglob("*"))) == len(FILES) + 1
