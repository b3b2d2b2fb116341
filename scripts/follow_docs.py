"""Follow the manual's pages word for word, each in an empty folder: python scripts/follow_docs.py [PAGE ...]

A block with a title is saved under that name. Blocks of `python`, `bash` and `matlab` are run, with the programs that
are on the PATH. A block of `sh` installs something or takes hours, and is left out.
"""

import re
import subprocess
import sys
import tempfile
import textwrap
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PROGRAMS = {
    "python": ["python", "-c"],
    "bash": ["bash", "-e", "-c"],
    "matlab": ["octave", "--quiet", "--no-gui", "--eval"],
}
_BLOCK = re.compile(r'(?ms)^( *)```(\w+)(?: title="(.+?)")?\n(.*?)^\1```')


class Block(NamedTuple):
    language: str
    title: str
    code: str


def blocks_of(page: Path) -> list[Block]:
    found = _BLOCK.findall(page.read_text(encoding="utf-8"))
    return [Block(language, title, textwrap.dedent(code)) for _, language, title, code in found]


def follow(page: Path, folder: Path) -> None:
    for block in blocks_of(page):
        if block.title:
            (folder / block.title).write_text(block.code, encoding="utf-8")
        elif block.language in PROGRAMS:
            print(f"\n--- {page.name}\n{block.code}", flush=True)
            subprocess.run([*PROGRAMS[block.language], block.code], cwd=folder, check=True, stdin=subprocess.DEVNULL)


def main() -> int:
    failed = []
    for page in [Path(name) for name in sys.argv[1:]] or PAGES:
        started = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            try:
                follow(page, Path(folder))
            except (subprocess.CalledProcessError, FileNotFoundError) as error:
                failed.append(f"{page}: {error}")
        print(f"=== {page.name} took {time.perf_counter() - started:.0f} s", flush=True)
    print("\n".join(failed) or "Every block ran.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
