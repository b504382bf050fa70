"""Each test runs a new process, with packages of its own on the path."""

import json
import os
import subprocess
import sys
from textwrap import dedent

import pytest

PRELUDE = """
import sys, warnings
import adaptens as at

def refusal(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except at.AdaptensError as error:
        return str(error)
    raise AssertionError("nothing was refused")
"""


def offering(name):
    return dedent(f"""
        import adaptens

        @adaptens.hookimpl
        def adaptens_problems():
            return {{"{name}": lambda **options: (__name__, options)}}
    """)


class Site:
    def __init__(self, folder):
        self.folder = folder

    def install(self, module, source, target=None):
        (self.folder / f"{module}.py").write_text(dedent(source))
        info = self.folder / f"{module}_package-1.2.3.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(
            f"Metadata-Version: 2.1\nName: {module}-package\nVersion: 1.2.3\n"
        )
        (info / "entry_points.txt").write_text(f"[adaptens]\n{module} = {target or module}\n")
        return info

    def python(self, *words):
        environment = os.environ | {"PYTHONPATH": str(self.folder)}
        done = subprocess.run(
            [sys.executable, *words], env=environment, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stderr
        return done

    def run(self, code):
        return self.python("-c", PRELUDE + dedent(code))


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


def test_plugins_are_imported_at_the_first_lookup(site):
    site.install("guest", offering("visit"))
    site.run("""
        assert not [m for m in sys.modules if m == "guest" or m.startswith("adaptens_")]
        assert at.problem("visit") == ("guest", {})
    """)


def test_broken_plugins_warn_once_and_the_rest_work(site):
    hook = "import adaptens\n@adaptens.hookimpl\n"
    broken = {
        "raises": "raise RuntimeError('no licence')",
        "exits": "raise SystemExit(3)",
        "unparsable": "def (",
        "misspelt": hook + "def adaptens_problem(): return {}",
        "demanding": hook + "def adaptens_problems(argument): return {}",
        "late": hook + "def adaptens_problems(): import a_module_that_is_missing",
    }
    for module, source in broken.items():
        site.install(module, source)
    site.install("classy", "class Plugin: pass", "classy:Plugin")
    (site.install("garbled", "") / "entry_points.txt").write_text("[adaptens]\nno equals sign\n")
    site.install("working", offering("visit"))
    site.run(f"""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert at.problem("visit") == at.problem("visit") == ("working", {{}})
            assert at.format("tt").name == "tt"
        for name in {[*broken, "classy", "garbled"]}:
            assert sum(name in str(warning.message) for warning in caught) == 1, name
        assert any("no licence" in str(warning.message) for warning in caught)
    """)


def test_a_name_claimed_twice_and_an_unknown_name(site):
    site.install("first", offering("visit"))
    site.install("second", offering("visit"))
    site.install("third", offering("stay"))
    site.run("""
        assert "first and second" in refusal(at.problem, "visit")
        assert at.problem("stay")[0] == "third"
        message = refusal(at.problem, "leave")
        assert all(name in message for name in ["'leave'", "stay", "visit"])
        assert "ht, tt, tucker" in refusal(at.format, "cp")
    """)


@pytest.mark.parametrize("first", ["", "import eager"])
def test_a_plugin_may_use_adaptens_while_it_is_imported(site, first):
    site.install("eager", "import adaptens\nadaptens.problem('stay')\n" + offering("visit"))
    site.install("later", offering("stay"))
    site.run(f"""
        warnings.simplefilter("error")
        {first}
        assert at.problem("visit")[0] == "eager"
    """)


def test_options_reach_the_plugin_unchanged(site):
    site.install("guest", offering("visit"))
    hook = "import adaptens\n@adaptens.hookimpl\ndef adaptens_factor"
    for module, arguments in [("plain", "options"), ("defaulted", "options=None")]:
        body = f"return dict(options) if name == '{module}' else None"
        site.install(module, f"{hook}(name, basis, {arguments}): {body}")
    site.install("deaf", f"{hook}(name): return 'factor' if name == 'deaf' else None")
    site.run("""
        options = {"thing": object(), "nothing": None, "zero": 0, "options": []}
        assert at.problem("visit", name="x", **options)[1] == {"name": "x", **options}
        basis = at.basis("legendre")
        assert at.factor("plain", basis, **options) == options
        assert at.factor("defaulted", basis, **options) == options
        assert at.factor("deaf", basis) == "factor"
        assert "deaf" in refusal(at.factor, "deaf", basis, width=2)
    """)


def test_register(site):
    site.run("""
        class Local:
            @at.hookimpl
            def adaptens_problems(self):
                return {"visit": lambda: "here"}

        assert "unknown problem" in refusal(at.problem, "visit")
        assert "instance" in refusal(at.register, Local)
        assert "hookimpl" in refusal(at.register, object())
        plugin = Local()
        at.register(plugin)
        at.register(plugin)
        assert at.problem("visit") == "here"
        info = at.plugins()[-1]
        assert (info.name, info.package, info.provides) == ("Local", None, {"problem": ("visit",)})
        at.register(Local())
        assert "each claim" in refusal(at.problem, "visit")
    """)


def test_threads_that_race_to_the_first_lookup_all_see_every_plugin(site):
    site.install("slow", "import time\ntime.sleep(0.2)\n" + offering("visit"))
    site.run("""
        from concurrent.futures import ThreadPoolExecutor
        assert list(ThreadPoolExecutor(4).map(at.problem, ["visit"] * 4)) == [("slow", {})] * 4
    """)


def test_the_command_line_lists_package_and_version(site):
    site.install("guest", "print('hello')\n" + offering("visit"))
    site.install("broken", "raise RuntimeError")
    done = site.python("-m", "adaptens", "plugins", "--json")
    assert {
        "name": "guest",
        "package": "guest-package",
        "version": "1.2.3",
        "provides": {"problem": ["visit"]},
    } in json.loads(done.stdout)
    assert "adaptens: warning: the adaptens plugin broken" in done.stderr


def test_a_plugin_keeps_a_name_that_has_since_become_built_in(site):
    site.install("guest", offering("lyapunov") + offering("sweep").replace("problems", "methods"))
    site.run("""
        assert at.problem("lyapunov", size=3) == ("guest", {"size": 3})
        assert at.method("sweep") == ("guest", {})
        basis = at.basis("finite", size=2)
        A = at.kron([at.factor("matrix", basis, matrix=[[0, 1], [1, 0]])] * 3)
        assert at.solve(A, at.outer([at.function(1, basis)] * 3)).converged  # by our own sweeps
    """)


def test_a_plugin_keeps_its_hermite_functions_and_its_derivative(site):
    factors = """
@adaptens.hookimpl
def adaptens_factor(name):
    return "theirs" if name in ("derivative", "position") else None
"""
    site.install("guest", offering("hermite_functions").replace("problems", "bases") + factors)
    site.run("""
        assert at.basis("hermite_functions") == ("guest", {})
        for name in ("derivative", "position"):
            assert at.factor(name, at.basis("legendre")) == "theirs"
        assert at.solve(*at.problem("poisson", d=2), rtol=1e-2).converged
    """)


def test_a_plugin_keeps_its_orthogonal_basis_and_its_lognormal_problem(site):
    site.install(
        "guest", offering("orthogonal").replace("problems", "bases") + offering("lognormal")
    )
    site.run("""
        from scipy import stats
        assert at.basis("orthogonal") == at.problem("lognormal") == ("guest", {})
        law = stats.beta(2, 3, 1)
        A, f = at.problem("affine", matrices=[[[0]], [[1]]], load=[1], distributions=law)
        assert A.bases[1].domain == (1, 2)
    """)


def test_one_plugin_may_implement_a_hook_twice(site):
    second = """
@adaptens.hookimpl(specname="adaptens_problems")
def more_problems():
    return {"stay": lambda: "staying"}
"""
    site.install("guest", offering("visit") + second)
    site.run("""
        assert (at.problem("visit")[0], at.problem("stay")) == ("guest", "staying")
        assert {*at.plugins()[-1].provides["problem"]} == {"visit", "stay"}
    """)


WRAPPER = """
    import adaptens

    @adaptens.hookimpl(wrapper=True)
    def adaptens_problems():
        catalogues = yield
        for catalogue in catalogues:
            catalogue.pop("poisson", None)
            if visit := catalogue.get("visit"):
                catalogue["visit"] = lambda visit=visit: ("wrapped", visit())
        return [*catalogues, {"stay": lambda: "added"}]
"""


def test_a_wrapper_may_change_add_and_hide_names(site):
    site.install("guest", offering("visit"))
    site.install("wrapper", WRAPPER)
    site.run("""
        warnings.simplefilter("error")
        assert at.problem("visit") == ("wrapped", ("guest", {}))
        assert at.problem("stay") == "added"
        assert "unknown problem" in refusal(at.problem, "poisson")
        provides = {info.name: info.provides for info in at.plugins()}
        assert provides["guest"] == {"problem": ("visit",)}
        assert provides["wrapper"] == {"problem": ("stay",)}
    """)


def test_a_broken_wrapper_is_left_out(site):
    site.install("guest", offering("visit"))
    site.install("wrapper", WRAPPER.replace("return [", "return 1 / 0, ["))
    site.run("""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert at.problem("visit") == at.problem("visit") == ("guest", {})
        assert ["wrapper" in str(warning.message) for warning in caught] == [True]
    """)
