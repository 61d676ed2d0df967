"""What a command may replace: never its own input, and in a folder only what smsim wrote.

A file is recognised as smsim's by its content. A list of files would be lost in a crash or a copy,
and the folders of the first release have none. An empty file holds nothing to lose.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from smsim.errors import InputError, option

RUN_FILES = (
    "results.nc", "run.json", "run.lock", "witness.npz", "summary.csv", "verdict.json",
    "timing.json",
)  # fmt: skip
REPORT = "report.html"
FIGURE_KINDS = (
    "rate", "rmse", "precision", "coverages", "spread", "bias", "qq", "std_error", "coverage",
    "zip", "factors", "nested_loop", "power",
)  # fmt: skip
FIGURE_CREATOR = "smsim report"

_BLOCK = re.compile(r"\d{10}-\d{10}\.npz")
_HEAD_BYTES = 1 << 16  # every mark below stands well within the start of its file
# A report's PNG has a palette and 160 dots per inch, which is 6,299 per metre.
_REPORT_PNG = re.compile(rb"\x89PNG.{21}\x03.{0,900}pHYs\0\0\x18\x9b\0\0\x18\x9b", re.DOTALL)


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None]) -> None:
    """Check the files that the user named for output, by option, and make their folders.

    Such a file may be replaced, unless the command also uses it or it is part of a stored run.
    """
    taken = [path for path in inputs if path]
    named = {name: path for name, path in outputs.items() if path is not None}
    for name, path in named.items():
        if any(_same_file(path, other) for other in taken):
            raise InputError(f"{name}: this command also uses {path}; name another file")
        if path.is_dir():
            raise InputError(f"{name}: {path} is a folder; name a file")
        if _is_part_of_a_run(path.resolve()):
            raise InputError(f"{name}: {path} is part of a stored run; name another file")
        taken.append(path)
    for path in named.values():
        path.parent.mkdir(parents=True, exist_ok=True)


def check_event_log(path: Path, folder: Path | None, study: Path | None) -> None:
    """Check the file that a replay of the run in `folder` saves its trajectories in.

    A replay reads whatever the study's code does, so it replaces only an earlier event log, or a
    table outside the run's folder.
    """
    name, real = option("save"), path.resolve()
    check_outputs({name: path}, [study, *(folder / file for file in RUN_FILES if folder)])
    outside = folder is None or not real.is_relative_to(folder.resolve())
    if real.is_file() and not (outside and real.suffix.lower() in (".csv", ".tsv", ".txt")):
        head = _head(real)
        if head and not re.match(rb'"?id"?,"?time"?,"?state', head):
            raise InputError(f"{name}: {path} exists and is not an event log; name another file")


def check_run_folder(
    folder: Path, quantities: Iterable[object], report: bool, inputs: Iterable[Path] = ()
) -> None:
    """Refuse a folder in which a run or a merge would replace a file that is not smsim's."""
    if any(_same_file(folder, other) for other in inputs):
        raise InputError(f"{folder}: this command also reads it; choose another {option('out')}")
    refuse_foreign(folder / name for name in RUN_FILES)
    if report:
        check_report_folder(folder, quantities)


def check_report_folder(folder: Path, quantities: Iterable[object], form: str = "png") -> None:
    """Refuse a folder in which a report on these quantities might replace a foreign file."""
    figures = folder / "figures"
    for path in (folder, figures):
        if os.path.lexists(path) and not path.is_dir():
            raise InputError(f"{path}: this is a file; move it, or choose another {option('out')}")
    names = (str(getattr(each, "name", each)).rpartition(":")[2] for each in quantities)
    own = rf"({'|'.join(map(file_word, names))})(-\w+)?-({'|'.join(FIGURE_KINDS)})(-\w+)?"
    pattern = re.compile(rf"(model|verdicts|{own})(\.\d+)?\.{form}")
    at_risk = sorted(path for path in figures.glob("*") if pattern.fullmatch(path.name))
    refuse_foreign([folder / REPORT, *at_risk])


def file_word(name: str) -> str:
    """A user's name as part of a figure's file name."""
    return re.sub(r"[^a-z0-9_]+", "_", name.lower())[:40].strip("_") or "x"


def refuse_foreign(paths: Iterable[Path]) -> None:
    """Refuse, all in one message, those of `paths` that exist and that smsim did not write."""
    if foreign := [str(path) for path in paths if is_foreign(path)]:
        names = ", ".join(foreign[:5]) + (f" and {len(foreign) - 5} more" if foreign[5:] else "")
        what = "these files" if foreign[1:] else "this file"
        raise InputError(
            f"{names}: smsim did not write {what}, and will not replace what is not its own; "
            f"move {'them' if foreign[1:] else 'it'}, or write to another place"
        )


def is_foreign(path: Path) -> bool:
    """Whether something stands at `path` that is not smsim's own file of that name."""
    if not os.path.lexists(path):
        return False
    if not path.is_file():
        return True
    head = _head(path)
    if not head.strip(b"\0"):  # A power cut can leave a file of zeros.
        return False
    recognise = _RECOGNISERS.get(path.name) or _RECOGNISERS[path.suffix]
    return not recognise(path, head)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return one.resolve() == other.resolve()


def _is_part_of_a_run(path: Path) -> bool:
    if path.parent.name == "blocks" and _BLOCK.fullmatch(path.name):
        return True
    named = path.name in (*RUN_FILES, REPORT) and path.is_file()
    return named and _holds_a_run(path.parent) and not is_foreign(path)


def _holds_a_run(folder: Path) -> bool:
    """Whether smsim has stored work here. A damaged file beside that work is taken for its own."""
    manifest, results = folder / "run.json", folder / "results.nc"
    return (
        (manifest.is_file() and _head(manifest).startswith(b'{"format_version": '))
        or any(_BLOCK.fullmatch(path.name) for path in folder.glob("blocks/*.npz"))
        or (results.is_file() and _has_study(results) is True)
    )


def _has_study(path: Path) -> bool | None:
    """Whether a netCDF file records a study; None if it cannot be read."""
    import h5py

    if _head(path).startswith(b"CDF"):
        return False
    with suppress(Exception), path.open("rb") as raw, h5py.File(raw) as file:
        return "study" in file.attrs
    return None


def _is_results(path: Path, head: bytes) -> bool:
    found = _has_study(path)
    if found is not None:
        return found
    # The runner refuses a damaged results.nc in words of its own, unless it can remake it.
    return path.name == "results.nc" or head.startswith(b"\x89HDF")


def _json_with(*keys: str) -> Callable[[Path, bytes], bool]:
    def recognise(path: Path, head: bytes) -> bool:
        try:
            table = json.loads(path.read_bytes())
        except (ValueError, RecursionError):
            cut_short = f'{{"{keys[0]}":'.encode().startswith(b"".join(head.split())[:8])
            return cut_short and _holds_a_run(path.parent)
        return isinstance(table, dict) and all(key in table for key in keys)

    return recognise


def _is_summary(path: Path, head: bytes) -> bool:
    names = set(head.splitlines()[0].replace(b'"', b"").split(b","))
    measures = {b"undefined", b"bias_mcse", b"empirical_se_mcse"}, {b"rejection_rate_mcse"}
    return b"quantity" in names and any(wanted <= names for wanted in measures)


def _is_report(path: Path, head: bytes) -> bool:
    marks = b"default-src 'none'; img-src data:; style-src 'unsafe-inline'", b'<p class="headline '
    return all(mark in head for mark in marks)


def _is_vector_figure(path: Path, head: bytes) -> bool:
    """The first release named no creator of its own, but it did remove matplotlib's date."""
    content = path.read_bytes()
    made_by = re.search(rb"(?:/Creator \(|<dc:title>)(Matplotlib v|smsim report)", content)
    return made_by is not None and not re.search(rb"/CreationDate|<dc:date>", content)


_RECOGNISERS: dict[str, Callable[[Path, bytes], bool]] = {
    ".nc": _is_results,
    "run.json": _json_with("format_version", "fingerprint"),
    "run.lock": lambda path, head: head.split(b"\n")[0].strip().isdigit(),  # a process number
    "witness.npz": lambda path, head: (
        b"header.npy" in path.read_bytes() or (path.parent / "run.json").is_file()
    ),
    "summary.csv": _is_summary,
    "verdict.json": _json_with("status", "headline", "checks"),
    "timing.json": _json_with("estimators"),
    REPORT: _is_report,
    ".png": lambda path, head: _REPORT_PNG.match(head) is not None,
    ".svg": _is_vector_figure,
    ".pdf": _is_vector_figure,
}
