"""Run the tutorials and the README's map as printed: transcripts.py [--write] [PAGE...]

In a `console` block, a line that starts with `$ ` is a command, and what follows is its output. Each page
runs in an empty folder, and must print the same words; numbers may differ, as draws do between processors.
`--write` puts the real output into the page, and copies each picture that it shows to docs/figures/.
"""

import difflib
import os
import re
import shutil
import subprocess
import sys
import tempfile
import textwrap
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

DOCS = Path(__file__).resolve().parent
PAGES = [*sorted(DOCS.glob("tutorials/*.md")), DOCS.parent / "README.md", DOCS / "families.md"]

_WIDTH = 90
_BLOCK = re.compile(r"(?<=```console\n).*?(?=```)", re.DOTALL)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n", re.MULTILINE)
_PROGRESS = re.compile(r"^(\w[\w ]*: \d+%|\[?\d+ ?(/|of) ?\d+\b).*\n", re.MULTILINE)
_VARYING = re.compile(r"(?<=report in ).*|(?<=claims tested, ).*|[-+]?\d[\d,.]*(e[-+]\d+)?")


class Shell:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def run(self, command: str) -> str:
        if command.startswith("cd "):
            self.folder = (self.folder / command[3:]).resolve()
            return ""
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        # Tables are aligned only on a terminal. Remarks go to a file, so that they have no progress bar.
        ours, theirs = os.openpty()
        with tempfile.TemporaryFile("w+") as remarks, os.fdopen(ours, encoding="utf-8") as screen:
            process = subprocess.Popen(
                ["bash", "-c", command],
                cwd=self.folder,
                env=os.environ | {"PATH": path, "LC_COLLATE": "C"},
                stdout=theirs,
                stderr=remarks,
            )
            os.close(theirs)
            shown = []
            with suppress(OSError):  # That is how Linux ends a terminal's output.
                shown.extend(screen)
            status, _ = process.wait(), remarks.seek(0)
            said = _PROGRESS.sub("", remarks.read()).splitlines()
        output = "".join(
            [*(textwrap.fill(line, _WIDTH, subsequent_indent="  ") + "\n" for line in said), *shown]
        )
        if status:
            sys.exit(f"This failed:\n{command}\n{output}")
        return output

    def transcript(self, block: re.Match[str]) -> str:
        return "".join(f"$ {command}\n{self.run(command)}" for command in _COMMAND.findall(block[0]))


def words(text: str) -> list[str]:
    return _VARYING.sub("#", text).split()


def check(page: Path, write: bool) -> None:
    printed = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        shell = Shell(Path(scratch).resolve())
        if page.name == "README.md":  # It shows its commands without their output.
            shell.run("coregion example piemonte .")
            shell.run("set -e\n" + printed.split("```sh\n")[1].partition("```")[0])
        found = _BLOCK.sub(shell.transcript, printed)
        for name in re.findall(r"!\[.*?\]\(.*?figures/(.*?)\)", printed):
            made = sorted(Path(scratch).rglob(name))
            if not made:
                sys.exit(f"{page.name}: no command makes {name}.")
            if write:
                shutil.copyfile(made[0], DOCS / "figures" / name)
    if write:
        page.write_text(found, encoding="utf-8")
    elif changes := list(difflib.unified_diff(words(printed), words(found), lineterm="")):
        sys.exit(
            "\n".join([f"{page.name} is out of date. Run python docs/transcripts.py --write.", *changes])
        )


if __name__ == "__main__":
    if not os.environ.get("COREGION_MIRROR"):
        print("The tutorials were not run, since COREGION_MIRROR names no folder of the public files.")
        sys.exit()
    chosen = [Path(word) for word in sys.argv[1:] if word != "--write"] or PAGES
    with ThreadPoolExecutor(2) as pool:
        for page, _ in zip(
            chosen, pool.map(partial(check, write="--write" in sys.argv), chosen), strict=True
        ):
            print(f"{page.name} runs as printed.", flush=True)
