"""The manual against the code. `make docs` also builds it, and runs its tutorials."""

import re
import runpy
import shlex

import pytest

from coregion.cli import command_named
from coregion.studies.layout import WORKFLOW

DOCS = WORKFLOW / "docs"
PAGES = [*WORKFLOW.glob("*.md"), *(page for page in DOCS.rglob("*.md") if "_build" not in page.parts)]
each_page = pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: str(page.relative_to(WORKFLOW)))


def test_the_reference_is_that_of_the_code():
    for path, text in runpy.run_path(str(DOCS / "reference.py"))["PAGES"].items():
        assert (DOCS / path).read_text(encoding="utf-8") == text(), "Run python docs/reference.py."


@each_page
def test_every_command_that_is_shown_has_flags_that_exist(page):
    text, unknown = page.read_text(encoding="utf-8").replace("\\\n", " "), []
    for block in re.findall(r"```(?:sh|console)\n(.*?)```", text, re.DOTALL):
        for line in re.findall(r"^(?:\$ )?coregion (\w.*)", block, re.MULTILINE):
            name, *words = shlex.split(re.split(r" (?:--|\||>|&&) ", line)[0], comments=True)
            unknown += command_named(name)[1].parse_known_intermixed_args(words)[1]
    assert not unknown


@each_page
def test_every_link_leads_to_a_file_and_a_heading(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.is_file(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], (
                link
            )
