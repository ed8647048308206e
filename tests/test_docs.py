"""The manual's examples run, its links lead somewhere, and its defaults are those of the code."""

import ast
import dataclasses
import doctest
import importlib
import os
import re
import shlex
from pathlib import Path

import pytest

import sparse_kipm as sk
from sparse_kipm.cli import main
from sparse_kipm.options import Keywords, Options
from tests.test_architecture import MODULES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(python|sh)", p.read_text())], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for language, code in FENCE.findall(page.read_text("utf-8")):
        try:
            exec(compile(code if language == "python" else "", page.name, "exec"), namespace)
        except ImportError as error:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"an extra is missing: {error}")
        printed = capsys.readouterr().out.splitlines()
        for promised in re.findall(r"^print\(.*\)  # (.*)", code, re.MULTILINE):
            assert promised in printed
        for line in code.splitlines():
            if language == "sh" and line.startswith("sparse-kipm "):
                assert main(shlex.split(line, comments=True)[1:]) == 0, line


@pytest.mark.parametrize("name", [name for name, path in MODULES.items() if ">>>" in path.read_text("utf-8")])
def test_docstring_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    try:
        assert doctest.testmod(importlib.import_module(name), raise_on_error=True).attempted
    except doctest.DocTestFailure as failure:
        pytest.fail(f"{failure.example.source}gives {failure.got!r}, not {failure.example.want!r}")
    except doctest.UnexpectedException as failure:
        if os.environ.get("CI") or not isinstance(error := failure.exc_info[1], ImportError):
            raise failure.exc_info[1] from None
        pytest.skip(f"an extra is missing: {error}")


def anchors(page):
    titles = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@every_page
def test_links(page):
    for path, anchor in re.findall(
        r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", FENCE.sub("", page.read_text("utf-8"))
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor
    assert page == PAGES[0] or f"]({page.relative_to(ROOT).as_posix()}) |" in PAGES[0].read_text("utf-8")


def test_the_reference_agrees_with_the_code():
    sections = dict(
        re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", (ROOT / "docs/reference.md").read_text(), re.M | re.S)
    )
    documented = re.findall(r"^\| `(\w+)` \| `(.*?)` \|", sections["Options"], re.MULTILINE)
    assert {name: ast.literal_eval(value) for name, value in documented} == dataclasses.asdict(Options())
    assert list(Keywords.__annotations__) == [name for name, _ in documented]
    first_cells = " ".join(re.findall(r"^\| (.*?) \|", sections["Result"], re.MULTILINE))
    fields = {field.name for field in dataclasses.fields(sk.Result)} - {"_layout"}
    assert set(re.findall(r"`(\w+)`", first_cells)) == fields | {"success", "variables", "conditions"} | set(
        sk.Status
    )


def test_the_citation_is_of_this_version():
    assert f"\nversion: {sk.__version__}\n" in (ROOT / "CITATION.cff").read_text()
