"""The manual keeps up with the source, and with the tests that run it."""

import ast
import re
import runpy
from pathlib import Path

import guides
import pytest

import bss_plugin
from bss_plugin.data import flag_catalogue

PAGES = sorted(path.name for path in guides.DOCS.glob("*.md"))
TESTS = Path(guides.__file__).parent
LANGUAGES = {"sh", "python", "text", "toml", "yaml", "{toctree}", "{eval-rst}"}


def trees(folder):
    return [ast.parse(p.read_text(encoding="utf-8")) for p in folder.rglob("*.py")]


def calls(tree, *names):
    found = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    return [call for call in found if ast.unparse(call.func) in names]


def as_slice(node):
    """Give the slice that picks the same items as a literal index or slice."""
    if isinstance(node, ast.Slice):
        parts = node.lower, node.upper, node.step
        return slice(*(part and ast.literal_eval(part) for part in parts))
    index = ast.literal_eval(node)
    return slice(index, index + 1 or None)


def first_column(section):
    """Give what stands as code in the first column of a troubleshooting section."""
    text = (guides.DOCS / "troubleshooting.md").read_text(encoding="utf-8")
    body = text.split(f"\n## {section}\n")[1].split("\n## ")[0]
    return re.findall(r"`(.+?)`", "".join(re.findall(r"^\|.*?\|", body, re.M)))


def raised_flags():
    """Give the code of each flag in the source, and whether it is always a note."""
    package = Path(bss_plugin.__file__).parent
    for path in set(package.rglob("*.py")) - {package / "data" / "flags.py"}:
        for call in calls(ast.parse(path.read_text(encoding="utf-8")), "flag", "Flag"):
            code = call.args[0]
            if isinstance(code, ast.Attribute) and code.attr == "code":
                continue  # it passes on a Flag, which is counted where it is made
            codes = [code.body, code.orelse] if isinstance(code, ast.IfExp) else [code]
            severity = {k.arg: k.value for k in call.keywords}.get("severity")
            for one in codes:
                assert isinstance(one, ast.Constant), f"{path}:{call.lineno}: no text"
                yield one.value, getattr(severity, "value", None) == "note"


@pytest.fixture(scope="module")
def source():
    modules = trees(Path(bss_plugin.__file__).parent)
    return [node for tree in modules for node in ast.walk(tree)]


@pytest.mark.parametrize(
    ("path", "text"), [("PAGE", "page"), ("FLAGS_PAGE", "flags_page")]
)
def test_the_written_pages_are_current(path, text):
    script = runpy.run_path(str(guides.DOCS / "make_reference.py"))
    written = script[path].read_text(encoding="utf-8")
    assert written == script[text](), "Run python docs/make_reference.py"


@pytest.mark.slow
def test_the_catalogue_lists_each_code_once_and_no_other():
    raised = list(raised_flags())
    listed = [code for part in flag_catalogue.subjects().values() for code in part]
    assert sorted(listed) == sorted({code for code, _ in raised})
    warnings = {code for code, is_note in raised if not is_note}
    entries = flag_catalogue.built_in()
    grave = {code for code in entries if entries[code]["gravity"] != "note"}
    assert grave == warnings


def test_meanings_and_remedies_are_sentences():
    for entry in flag_catalogue.built_in().values():
        for text in entry["meaning"], entry["remedy"]:
            assert re.fullmatch(r"[A-Z`][^|]+\.", text)


@pytest.mark.slow
def test_troubleshooting_quotes_real_errors(source):
    texts = "\n".join(str(n.value) for n in source if isinstance(n, ast.Constant))
    quoted = first_column("Errors")
    assert quoted and not [quote for quote in quoted if quote not in texts]


@pytest.mark.slow
def test_some_test_runs_every_runnable_block():
    run = set()
    for tree in trees(TESTS):
        picked = {
            node.value: as_slice(node.slice)
            for node in ast.walk(tree)
            if isinstance(node, ast.Subscript)
            and node.value in calls(node, "guides.blocks")
        }
        for call in calls(tree, "guides.run", "guides.follow", "guides.blocks"):
            page, second = (getattr(arg, "value", None) for arg in call.args[:2])
            languages = {"run": ["sh"], "follow": ["sh", "python"], "blocks": [second]}
            name = str(page).partition("#")[0]
            for language in languages[call.func.attr] if name in PAGES else ():
                blocks = guides.blocks(page, language)
                chosen = blocks[picked[call]] if call in picked else blocks
                run |= {(name, text) for text in chosen}
    untested = [
        (page, text.splitlines()[0])
        for page in PAGES
        for language, text in guides.fenced(page)
        if language in ("sh", "python") and (page, text) not in run
    ]
    assert not untested, "Run these through guides, or fence them as text"


def test_no_block_escapes_by_its_fence():
    fences = {(page, kind) for page in PAGES for kind, _ in guides.fenced(page)}
    assert not {(page, kind) for page, kind in fences if kind not in LANGUAGES}


def test_the_readme_links_every_page_and_no_other():
    readme = (guides.DOCS.parent / "README.md").read_text(encoding="utf-8")
    assert {*re.findall(r"\(docs/(?!figures/)(.+?)[#)]", readme), "index.md"} == set(
        PAGES
    )
