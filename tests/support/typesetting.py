"""Tables set by a real LaTeX, on a page of 16 cm."""

import re
import shutil
import subprocess

import pytest

_PREAMBLE = r"""\documentclass[%s,a4paper]{article}
\usepackage{booktabs}
\setlength{\textwidth}{16cm}
\setlength{\oddsidemargin}{0pt}
\hfuzz=0pt
\begin{document}
"""


def typeset(tables, folder, size="10pt"):
    """LaTeX's complaints of overfull boxes and missing characters. Leaves `tables.pdf` there."""
    if not shutil.which("pdflatex"):
        pytest.skip("LaTeX is not installed: apt-get install texlive-latex-recommended")
    inputs = "".join(f"\\input{{{path.as_posix()}}}\n\n\\bigskip\n" for path in tables)
    (folder / "tables.tex").write_text(_PREAMBLE % size + inputs + "\\end{document}\n")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape"]
    done = subprocess.run([*command, "tables.tex"], cwd=folder, capture_output=True)
    log = (folder / "tables.log").read_text(errors="replace")
    assert done.returncode == 0, log[-2000:]
    return re.findall(r"^(?:Overfull|Missing character).*", log, re.MULTILINE)
