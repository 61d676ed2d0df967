"""Rebuild the papers' part of results/. Example: python -m studies.papers hamlat --jobs 2"""

import argparse
import time
from pathlib import Path

from studies.papers import barbu_limnios, hamlat, leboukh, limnios, ouhbi
from studies.papers.page import STUDIES, Page

PAPERS = {
    "barbu_limnios": barbu_limnios,
    "ouhbi": ouhbi,
    "hamlat": hamlat,
    "leboukh": leboukh,
    "limnios": limnios,
}


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m studies.papers", description=__doc__)
    parser.add_argument("papers", nargs="*", help=f"some of {', '.join(PAPERS)}; by default all")
    parser.add_argument("--out", type=Path, help="by default results/, or out/papers/ if quick")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one a core")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--figures-only", action="store_true", help="only the printed figures")
    form.add_argument("--quick", action="store_true", help="a test that all runs; no verdicts")
    options = parser.parse_args(arguments)
    for name in options.papers:
        if name not in PAPERS:
            parser.error(f"unknown paper {name!r}; choose from {', '.join(PAPERS)}")
    out = options.out or STUDIES.parent / ("out/papers" if options.quick else "results")
    for name in options.papers or PAPERS:
        start = time.monotonic()
        page = Page(
            out / name, PAPERS[name].__doc__, options.quick, options.jobs, options.figures_only
        )
        PAPERS[name].build(page)
        print(f"{page.write()} ({time.monotonic() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
