"""Rebuild the papers' part of results/. Example: python -m studies.papers hamlat --jobs 2"""

import argparse
import time
from pathlib import Path

from studies.papers import barbu_limnios, hamlat, leboukh, limnios, ouhbi
from studies.papers.page import SEED, STUDIES, Page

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
    parser.add_argument(
        "--out",
        type=Path,
        help="by default results/, or out/papers/ with --quick, another seed or another format",
    )
    parser.add_argument("--seed", type=int, default=SEED, help=f"by default {SEED}")
    parser.add_argument(
        "--format", choices=["png", "pdf", "svg"], default="png", help="of the figures"
    )
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one a core")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--figures-only", action="store_true", help="only the printed figures")
    form.add_argument("--quick", action="store_true", help="a test that all runs; no verdicts")
    options = parser.parse_args(arguments)
    for name in options.papers:
        if name not in PAPERS:
            parser.error(f"unknown paper {name!r}; choose from {', '.join(PAPERS)}")
    if options.seed < 0:
        parser.error(f"--seed must be 0 or more, not {options.seed}")
    committed = not options.quick and (options.seed, options.format) == (SEED, "png")
    out = options.out or STUDIES.parent / ("results" if committed else "out/papers")
    for name in options.papers or PAPERS:
        start = time.monotonic()
        page = Page(
            out / name,
            PAPERS[name].__doc__,
            options.quick,
            options.jobs,
            options.figures_only,
            options.seed,
            options.format,
        )
        PAPERS[name].build(page)
        print(f"{page.write()} ({time.monotonic() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
