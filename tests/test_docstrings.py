"""Every public name has a numpydoc docstring that matches its code, and examples that run."""

import ast
import dataclasses
import doctest
import enum
import functools
import inspect
import re
import textwrap

import pytest

import regtrust

NumpyDocString = pytest.importorskip("numpydoc.docscrape").NumpyDocString

# Only `invert_gravity` and `invert_emi` construct these, from private objects.
ONLY_RETURNED = (regtrust.surveys.GravityInversion, regtrust.surveys.EmiInversion)
PROPERTIES = (property, functools.cached_property)


def members(cls):
    """The public methods and properties that regtrust gives a class, inherited ones too."""
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("regtrust")]
    found = {name: value for base in ours for name, value in vars(base).items()}
    for name, value in found.items():
        if name.startswith("_") and name != "__call__":
            continue
        if isinstance(value, PROPERTIES):
            yield name, value
        elif inspect.isfunction(function := getattr(value, "__func__", value)):
            yield name, function


def public(module):
    """Each name's path, its object, and for a member its class."""
    for name in module.__all__:
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            yield from public(value)
            continue
        yield path, value, None
        if inspect.isclass(value):
            yield from ((f"{path}.{own}", member, value) for own, member in members(value))


def parsed(value):
    """Its own docstring, since the site shows no inherited one."""
    return NumpyDocString(inspect.cleandoc(value.__doc__ or ""))


def names_in(section):
    return [name.strip().lstrip("\\*") for entry in section for name in entry.name.split(",")]


def example_faults(value, owner):
    if any(line.startswith(">>>") for line in parsed(value)["Examples"]):
        return
    if owner is None:
        yield "no Examples"
    elif (name := _name(value)) != "__call__":
        shown = re.search(rf"\.{name}\b", "\n".join(parsed(owner)["Examples"]))
        if not shown:
            yield "no Examples, here or in its class"


def _name(member):
    return getattr(member, "fget", getattr(member, "func", member)).__name__


def parameter_faults(value, owner):
    doc = parsed(value)
    entries = doc["Parameters"] + doc["Other Parameters"]
    for entry in entries + doc["Attributes"]:
        if not (entry.type and entry.desc):
            yield f"{entry.name} needs a type, and a description below it"
    if isinstance(value, PROPERTIES):
        return
    if isinstance(value, enum.EnumType):
        expected = list(value.__members__)
    elif value in ONLY_RETURNED:
        expected = []
    else:
        expected = [name for name in inspect.signature(value).parameters if name[0] != "_"]
        expected = expected[1:] if owner and expected[:1] in (["self"], ["cls"]) else expected
    record = dataclasses.is_dataclass(value) or isinstance(value, enum.EnumType)
    if record and not entries:  # It is read, not constructed, so its fields are Attributes.
        if missing := [name for name in expected if name not in names_in(doc["Attributes"])]:
            yield f"neither Parameters nor Attributes has {missing}"
    elif sorted(names_in(entries)) != sorted(expected):
        yield f"Parameters has {names_in(entries)}, but the signature has {expected}"


def return_faults(value):
    if not inspect.isfunction(value):
        return
    doc = parsed(value)
    entries = doc["Returns"] + doc["Yields"]
    returns = value.__annotations__.get("return", "unannotated") not in (None, "None")
    if returns and not entries:
        yield "no Returns or Yields"
    if entries and not returns:
        yield "Returns, but it returns nothing"


def raise_faults(value):
    """Only of what its own body raises: what its callees raise cannot be read off."""
    parts = [value]
    if inspect.isclass(value):
        parts = [
            vars(value).get("__post_init__" if dataclasses.is_dataclass(value) else "__init__")
        ]
    documented = {entry.type for entry in parsed(value)["Raises"]}
    for part in filter(inspect.isfunction, parts if value not in ONLY_RETURNED else ()):
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(part)))):
            raises = isinstance(node, ast.Raise) and isinstance(node.exc, ast.Call)
            if raises and (name := ast.unparse(node.exc.func)) not in documented:
                yield f"Raises lacks {name}"


def faults(value, owner=None):
    if not "".join(parsed(value)["Summary"]):
        return ["no docstring"]
    return [
        *example_faults(value, owner),
        *parameter_faults(value, owner),
        *return_faults(value),
        *raise_faults(value),
    ]


def doctest_report(path, text):
    """Empty if the examples pass. They start with no names, so they must import what they use."""
    test, report = doctest.DocTestParser().get_doctest(text, {}, path, None, 0), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    runner.run(test, out=report.append)
    return "".join(report)


PUBLIC = list(public(regtrust))
EXAMPLES = {path: value.__doc__ for path, value, _ in PUBLIC if ">>>" in (value.__doc__ or "")}


@pytest.mark.parametrize(("value", "owner"), [pytest.param(*own[1:], id=own[0]) for own in PUBLIC])
def test_the_docstring_is_complete(value, owner):
    assert faults(value, owner) == []


@pytest.mark.parametrize("path", EXAMPLES)
def test_the_examples_pass(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = doctest_report(path, EXAMPLES[path])
    assert not report, report


def test_the_walk_reaches_every_kind_of_name():
    assert {path.removeprefix("regtrust.") for path, _, _ in PUBLIC} >= {
        "solve",
        "Result.std",
        "Result.history",
        "Status.success",
        "methods.TrustRegion.standard",
        "models.GravityGrid.linearize",
        "models.Fredholm.__call__",
        "problems.Problem.noisy",
        "surveys.invert_emi",
    }


SOUND = """Halves a number.

Parameters
----------
x : float
    The number.

Returns
-------
float
    Its half.

Raises
------
ValueError
    If it is negative.

Examples
--------
>>> 3 / 2
1.5
"""


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        (SOUND, "", "no docstring"),
        ("Examples\n--------", "Notes\n-----", "no Examples"),
        (">>> 3 / 2", "Three halves are", "no Examples"),
        ("x : float", "y : float", "the signature has ['x']"),
        ("x : float", "x, y : float", "the signature has ['x']"),
        ("x : float", "x", "needs a type"),
        ("x : float\n    The number.", "x : the number.", "needs a type"),
        ("Returns\n-------", "Notes\n-----", "no Returns"),
        ("ValueError", "TypeError", "lacks ValueError"),
    ],
)
def test_a_faulty_docstring_is_caught(old, new, fault):
    def half(x: float) -> float:
        if x < 0:
            raise ValueError("x is negative")
        return x / 2

    half.__doc__ = SOUND
    assert faults(half) == []
    half.__doc__ = SOUND.replace(old, new)
    (found,) = faults(half)
    assert fault in found


def test_an_undocumented_field_and_an_unshown_member_are_caught():
    @dataclasses.dataclass
    class Record:
        """A record."""

        size: int

        @property
        def double(self):
            """Twice its size."""

    assert faults(Record) == ["no Examples", "neither Parameters nor Attributes has ['size']"]
    assert faults(Record.double, Record) == ["no Examples, here or in its class"]


def test_a_wrong_example_is_caught():
    assert doctest_report("half", SOUND) == ""
    assert "Expected" in doctest_report("half", SOUND.replace("1.5", "1.6"))
    assert "NameError" in doctest_report("half", SOUND.replace("3 / 2", "regtrust"))
