"""Every public function says what each argument is and what comes back, and the examples run."""

import doctest
import inspect
import re

import pytest

import vmem_bayes as vb

FOR_THE_PACKAGE = {
    "volume_name",
    "with_parts",
    "as_arrays",
    "by_chain",
    "from_layout",
    "heading",
    "in_units",
    "parts",
}
BUILT_BY_USERS = (vb.VMEM, vb.Panel, vb.Spec, vb.ComponentSpec, vb.Candidate, vb.MovingAverage)


def public():
    found = {name: getattr(vb, name) for name in vb.__all__}
    found |= {f"plots.{name}": getattr(vb.plots, name) for name in vb.plots.__all__}
    found["datasets.load"] = vb.datasets.load
    for name, kind in list(found.items()):
        if inspect.isclass(kind):
            own = [method for method in vars(kind) if method[0] != "_" and method not in FOR_THE_PACKAGE]
            found |= {f"{name}.{method}": getattr(kind, method) for method in own if hasattr(kind, method)}
    return {name: thing for name, thing in found.items() if inspect.isroutine(thing) and callable(thing)} | {
        kind.__name__: kind for kind in BUILT_BY_USERS
    }


PUBLIC = public()


def test_arguments_and_results_are_described():
    lacking = {}
    for name, thing in PUBLIC.items():
        text = inspect.getdoc(thing) or ""
        signature = inspect.signature(thing)
        described = {
            word for line in re.findall(r"(?m)^[\w*, ]+(?=\n    )", text) for word in re.findall(r"\w+", line)
        }
        absent = set(signature.parameters) - described - {"self"}
        if not inspect.isclass(thing) and signature.return_annotation is not None and "Returns\n" not in text:
            absent.add("Returns")
        if absent:
            lacking[name] = absent
    assert lacking == {}


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")])
def test_an_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, None)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed
