"""Discovery, with real packages on the path and real files."""

import sys

import pytest

from crs_service.errors import InputError, PluginError
from crs_service.plugin.registry import discover

HEAD = """
from crs_service.plugin import Problem, Strategy, hookimpl

class Mine(Strategy):
    '''My rule.

    More about it.'''
    name = "mine"
"""
HOOK = "@hookimpl\ndef crs_strategies():\n    return [Mine]\n"
BROKEN = {
    "syntax": ("def broken(:\n", "SyntaxError"),
    "import": ("import no_such_module\n", "ModuleNotFoundError: No module named 'no_such_module'"),
    "exit": ("raise SystemExit(3)\n", "SystemExit: 3"),
    "no_hook": (HEAD, "it has no hook"),
    "misspelt_hook": (HEAD + HOOK.replace("strategies", "strategy"), "unknown hook 'crs_strategy'"),
    "bad_argument": (HEAD + HOOK.replace("()", "(session)"), "{'session'}"),
    "hook_raises": (HEAD + HOOK.replace("[Mine]", "1 / 0"), "ZeroDivisionError"),
    "no_list": (HEAD + HOOK.replace("[Mine]", "Mine"), "not iterable|a list"),
    "no_class": (HEAD + HOOK.replace("[Mine]", "[Mine, 7]"), "it offers 7, which is no subclass"),
    "no_name": (HEAD + "del Mine.name\n" + HOOK, "its class Mine has no `name`"),
    "options": (HEAD + "Mine.Options = dict\n" + HOOK, "Mine.Options is no subclass of Options"),
    "taken": (HEAD + "Mine.name = 'crs1'\n" + HOOK, "the name 'crs1' is taken by crs-service"),
    "bad_problem": (
        HEAD + HOOK + HOOK.replace("strategies", "problems"),
        "which is no subclass of Problem",
    ),
    "bad_basis": (
        HEAD + HOOK + "@hookimpl\ndef crs_bases():\n    return {'flat': 1}\n",
        "its basis 'flat' is taken already, or is not a function",
    ),
}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay a package out as pip would, and discover afresh."""
    monkeypatch.syspath_prepend(tmp_path)
    modules = []

    def install(**sources):
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(source)
            info = tmp_path / f"{name}-1.0.dist-info"
            info.mkdir()
            (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
            (info / "entry_points.txt").write_text(f"[crs]\n{name} = {name}\n")
            modules.append(name)
        return discover.__wrapped__()

    yield install
    for name in modules:
        sys.modules.pop(name, None)


@pytest.mark.parametrize(("source", "cause"), BROKEN.values(), ids=BROKEN)
def test_a_broken_package_is_named_and_the_others_go_on(install, source, cause):
    registry = install(a_broken=source, b_sound=HEAD.replace("mine", "sound") + HOOK)
    assert len(registry.faults) == 1
    assert "mine" not in registry.strategies
    assert registry.strategy("sound").package == "b_sound"
    assert registry.strategy("crs1").package == "crs-service"
    with pytest.raises(
        InputError, match=f"(?s)plugin a_broken of a_broken failed to load: .*({cause})"
    ):
        registry.strategy("mine")


@pytest.mark.parametrize(("source", "cause"), BROKEN.values(), ids=BROKEN)
def test_a_broken_file_is_an_error(tmp_path, source, cause):
    (tmp_path / "my_rule.py").write_text(source)
    with pytest.raises(PluginError, match=f"(?s)my_rule.py failed to load: .*({cause})"):
        discover(tmp_path / "my_rule.py")


@pytest.mark.parametrize("name", ["missing.py", "notes.txt"])
def test_a_file_that_is_missing_or_not_python_is_an_error(tmp_path, name):
    (tmp_path / "notes.txt").write_text(HEAD + HOOK)
    with pytest.raises(PluginError, match=f"{name} failed to load"):
        discover(tmp_path / name)


def test_a_file_adds_to_the_installed_plugins_and_only_for_those_who_name_it(tmp_path):
    (tmp_path / "my_rule.py").write_text(HEAD + HOOK)
    registry = discover(tmp_path / "my_rule.py")
    offer = registry.strategy("mine")
    assert (offer.package, offer.summary) == ("my_rule.py", "My rule.")
    assert "crs1" in registry.strategies and "mine" not in discover().strategies


def test_a_misspelt_strategy_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'equal-ocba'"):
        discover().strategy("equal_ocba")


def test_a_basis_that_raises_is_named_with_its_context(install):
    source = (
        HEAD + "@hookimpl\ndef crs_bases():\n    return {'inverse': lambda c: {'1/x': 1 / c['x']}}"
    )
    basis = install(bases=source).bases["inverse"]
    assert basis({"x": 4}) == {"1/x": 0.25}
    with pytest.raises(PluginError, match=r"basis 'inverse' of bases failed at \{'x': 0\}: Zero"):
        basis({"x": 0})
