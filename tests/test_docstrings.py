"""Every public function, class and method has a complete NumPy docstring. test_docs.py runs the examples."""

import dataclasses
import enum
import inspect
import re

import pytest

import kipm_backends.mpi
import sparse_kipm as sk


def exported(module):
    """The public functions and classes, each with its full name."""
    for name in module.__all__:
        value = getattr(module, name)
        yield from exported(value) if inspect.ismodule(value) else [(f"{module.__name__}.{name}", value)]


EXPORTED = dict(pair for module in (sk, kipm_backends, kipm_backends.mpi) for pair in exported(module))
MEMBERS = {
    f"{name}.{member}": found
    for name, value in EXPORTED.items()
    if inspect.isclass(value)
    for member, found in inspect.getmembers(value, lambda m: inspect.isfunction(m) or isinstance(m, property))
    if not member.startswith("_")
}


def sections(text):
    summary, *rest = re.split(r"^(\w+)\n-{4,}\n", inspect.cleandoc(text or ""), flags=re.MULTILINE)
    return {"Summary": summary, **dict(zip(rest[::2], rest[1::2], strict=True))}


def described(section):
    """The names of a section's entries that have a description."""
    headings = re.findall(r"^(\S.*?)(?: :.*)?\n +\S", section, re.MULTILINE)
    return {name.strip("\\* ") for heading in headings for name in heading.split(",")}


def lacks(value, *, method=False):
    """What the docstring of a function or a class lacks."""
    found, wanted = sections(value.__doc__), {"Summary": None} | ({} if method else {"Examples": None})
    is_class = inspect.isclass(value)
    if isinstance(value, property) or (is_class and issubclass(value, Exception)):
        pass
    elif is_class and issubclass(value, enum.Enum):
        wanted["Attributes"] = set(value.__members__)
    elif value in (sk.Result, sk.Iteration):
        wanted["Attributes"] = {field.name for field in dataclasses.fields(value) if field.name[0] != "_"}
    elif value is not sk.kernels.Kernel:
        signature = inspect.signature(value)
        if parameters := {*signature.parameters} - {"self"}:
            wanted |= {"Parameters": parameters} | ({} if method else {"Raises": None})
        if not is_class and signature.return_annotation not in (None, "None"):
            wanted["Returns"] = None
    missing = [title for title in wanted if not found.get(title, "").strip()]
    missing += ["an example with >>>"] * (">>>" not in found.get("Examples", ">>>"))
    for title, names in wanted.items():
        missing += sorted(names ^ described(found[title])) if names and title in found else []
    return missing


@pytest.mark.parametrize("name", EXPORTED)
def test_a_public_name_is_documented(name):
    assert lacks(EXPORTED[name]) == []


@pytest.mark.parametrize("name", MEMBERS)
def test_a_public_member_is_documented(name):
    assert lacks(MEMBERS[name], method=True) == []


def test_what_is_missing_or_left_over_is_found():
    def price(cost, margin, **options) -> float:
        """The price.

        Parameters
        ----------
        cost, tax : float
            Of a unit.
        margin : float

        Examples
        --------
        None yet.
        """

    assert lacks(price) == ["Raises", "Returns", "an example with >>>", "margin", "options", "tax"]
