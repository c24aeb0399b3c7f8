"""The code blocks of the README and the manual, and running them as a reader would."""

import re
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path

from markdown_it import MarkdownIt

from support.reference_data import PROJECT

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").rglob("*.md"))]
_NAME_IN_COMMENT = re.compile(r"(?:#|!|%) ([\w/-]+\.\w+)\n")
_NAME_IN_LEAD = re.compile(r"`([\w/-]+\.\w+)`:$")
_SCRIPT_LANGUAGES = ("sh", "python")


def name_of(page):
    return page.relative_to(PROJECT).as_posix() if page.is_relative_to(PROJECT) else page.name


@dataclass(frozen=True)
class Block:
    page: Path
    line: int
    language: str
    text: str
    lead: str
    """The paragraph before it."""

    def __str__(self):
        return f"{name_of(self.page)}, line {self.line}"

    @property
    def file_name(self):
        """From a comment in its first line, or, for formats that have none, from its lead."""
        if named := _NAME_IN_COMMENT.match(self.text):
            return named[1]
        named = self.language not in _SCRIPT_LANGUAGES and _NAME_IN_LEAD.search(self.lead)
        return named[1] if named else None

    @property
    def kind(self):
        if "# needs a cluster" in self.text:
            return "cluster"
        if self.text.startswith("python3 -m venv"):
            return "set-up"
        if self.file_name:
            return "file"
        if self.language in _SCRIPT_LANGUAGES:
            return "script"
        return "picture" if self.language == "text" else None


def blocks_of(page):
    lead = ""
    for token in MarkdownIt().parse(page.read_text(encoding="utf-8")):
        if token.type == "inline":
            lead = token.content
        elif token.type in ("fence", "code_block"):
            yield Block(page, token.map[0] + 1, token.info.strip(), token.content, lead)


def follow(page, folder, env):
    """Save the page's files and run its scripts, in order. Python blocks share their names."""
    python = None
    try:
        for block in blocks_of(page):
            if block.kind == "file":
                (folder / block.file_name).parent.mkdir(parents=True, exist_ok=True)
                (folder / block.file_name).write_text(block.text, encoding="utf-8")
            elif block.kind == "script" and block.language == "sh":
                _run_shell(block, folder, env)
            elif block.kind == "script":
                python = python or _start_python(folder, env)
                _run_python(block, python)
    finally:
        if python:
            python.communicate()


def _run_shell(block, folder, env):
    commands, _, served = block.text.partition("hbmo ui")
    done = subprocess.run(["bash", "-euo", "pipefail", "-c", commands], cwd=folder, env=env)
    assert done.returncode == 0, block
    if served:
        assert served.count("\n") == 1, f"{block}: hbmo ui never ends, so it must come last"
        command = ["hbmo", "ui", *shlex.split(served, comments=True)]
        with subprocess.Popen(command, cwd=folder, env=env, stdout=subprocess.PIPE) as server:
            first_line = server.stdout.readline()
            server.terminate()
        assert first_line.startswith(b"Open http://127.0.0.1:"), block


# Like a notebook's kernel: one process for all cells, which leaves standard output for its replies.
_KERNEL = """
import ast as _ast, os as _os, sys as _sys
_replies = _os.fdopen(_os.dup(1), "w", buffering=1)
_os.dup2(2, 1)
for _cell in _sys.stdin:
    exec(compile(*_ast.literal_eval(_cell), "exec"))
    _replies.write("done\\n")
"""


def _start_python(folder, env):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(["python", "-c", _KERNEL], cwd=folder, env=env, text=True, **pipes)


def _run_python(block, python):
    print(repr((block.text, str(block))), file=python.stdin, flush=True)
    assert python.stdout.readline() == "done\n", block
