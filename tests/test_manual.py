"""What can be checked of the manual without running it, which `acceptance/test_manual.py` does."""

import re

import pytest
from markdown_it import MarkdownIt

from support.manual import PAGES, blocks_of, name_of
from support.reference_data import PROJECT

each_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


def links_of(page):
    for token in MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8")):
        for child in token.children or ():
            if target := child.attrGet("href") or child.attrGet("src"):
                yield target


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_every_block_is_run_or_needs_a_cluster(page):
    blocks = list(blocks_of(page))
    for place, block in enumerate(blocks):
        assert block.kind, f"{block} is neither a script nor a named file"
        if block.kind == "picture":
            assert not re.search(r"^(hbmo|python|pytest) ", block.text, re.MULTILINE), block
        if block.kind == "file":
            name = re.split("[/.]", block.file_name)[0]
            users = [later for later in blocks[place + 1 :] if later.kind in ("script", "file")]
            assert any(name in later.text for later in users), f"nothing uses {block}"


def test_ci_runs_the_readmes_test_command():
    _, second = (b for page in PAGES for b in blocks_of(page) if b.kind == "set-up")
    assert (PROJECT / ".ci/run").read_text().endswith(second.text)


@each_page
def test_links_lead_somewhere(page):
    for link in links_of(page):
        if "://" not in link:
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists(), link
            assert not anchor or anchor in anchors_of(target), link


def files_linked_from(page):
    return {(page.parent / link.partition("#")[0]).resolve() for link in links_of(page)}


def test_the_index_lists_every_page():
    index = PROJECT / "docs/index.md"
    assert index in files_linked_from(PROJECT / "README.md")
    assert set(PAGES) - {index} <= files_linked_from(index)


def test_the_benchmarks_page_links_every_matrix():
    matrices = set((PROJECT / "docs/benchmarks").iterdir())
    assert matrices <= files_linked_from(PROJECT / "docs/benchmarks.md")
