"""One state for each step: FASTA, lines of letters, or words."""

import re
import warnings
from collections import Counter

import numpy as np

from smsim.errors import InputError, SmsimWarning, option
from smsim.io.table import TEXT, Table

_SEPARATORS = re.compile(r"\s*[,;|]\s*|\s+")


def is_fasta(text: str) -> bool:
    return re.match(r"(\s*[;#].*\n)*\s*>", text) is not None


def read_sequences(text: str, name: str, layout: str | None = None) -> Table:
    """A table with the columns id and state, and a row for each step.

    A FASTA record is a trajectory. So is each line of plain text, unless every line holds one
    state. With the layout "letters" each character is a state, and with "sequence" each word.
    """
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), start=1)]
    marks = ("#", ";") if is_fasta(text) else ("#",)
    comments = [number for number, line in lines if line.startswith(marks)]
    lines = [(number, line) for number, line in lines if line and not line.startswith(marks)]
    if not lines:
        raise InputError(f"{name}: the file is empty")
    notes = (
        [f"Skipped as comments: {len(comments):,}, from line {comments[0]}."] if comments else []
    )
    if is_fasta(text):
        return _table(name, _fasta(lines, name), notes)

    words = [_words(line) for _, line in lines]
    single = all(len(row) == 1 for row in words)
    if layout == "letters" or (layout is None and single and _are_letters(lines, name)):
        words = [list("".join(row)) for row in words]
        single = all(len(row) == 1 for row in words)
        notes.append("Each character is a state.")
    elif layout is None:
        _refuse_table(words, lines[0][0], name)
    if single:
        if len(words) > 20 and words[0] not in words[1:] and len(words[0][0]) > 1:
            warnings.warn(
                f"{name}, line {lines[0][0]}: {words[0][0]!r} occurs only here and is read as a "
                f"state; if it is a header, give {option(columns={'state': words[0][0]})}",
                SmsimWarning,
                stacklevel=2,
            )
    elif len(words) > 1:
        notes.append("Each line is a trajectory.")
    ids = ["1"] * len(lines) if single else [str(k + 1) for k in range(len(lines))]
    return _table(name, list(zip(ids, (number for number, _ in lines), words, strict=True)), notes)


def _words(line: str) -> list[str]:
    line = line.rstrip(",;|")
    if '"' not in line:
        return _SEPARATORS.split(line)
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^\s,;|]+)', line)]


def _fasta(lines: list[tuple[int, str]], name: str) -> list[tuple[str, int, list[str]]]:
    pieces = []
    seen: Counter[str] = Counter()
    record = ""
    for (number, line), (_, after) in zip(lines, [*lines[1:], (0, ">")], strict=True):
        if not line.startswith(">"):
            # Lower case marks masked stretches, not other states.
            pieces.append((record, number, list("".join(line.upper().split()))))
            continue
        if after.startswith(">"):
            raise InputError(f"{name}, line {number}: this record has no sequence; remove it")
        record = " ".join(line[1:].split()) or "unnamed"
        seen[key := record.casefold()] += 1
        record += f" (line {number})" if seen[key] > 1 else ""
    return pieces


def _are_letters(lines: list[tuple[int, str]], name: str) -> bool:
    """Whether lines without separators are runs of one-letter states, not names of states."""
    texts = [line for _, line in lines]
    longest = max(texts, key=len)
    if len(longest) == 1:
        return False
    if len(texts) == 1 or len(longest) >= max(8, 3 * len(set(longest))):
        return True
    if 4 * len(set(texts)) <= 3 * len(texts):
        return False
    number = lines[texts.index(longest)][0]
    raise InputError(
        f"{name}, line {number}: {longest[:40]!r} could be one state or a run of one-letter "
        f"states; say which with {option(layout='sequence')} or {option(layout='letters')}"
    )


def _refuse_table(words: list[list[str]], line: int, name: str) -> None:
    """States recur. Words that do not are more likely a table whose header is not known."""
    counts = Counter(word for row in words for word in row)
    once = [word for word, count in counts.items() if count == 1]
    header = len(words) > 2 and len(words[0]) > 1 and set(words[0]) <= set(once)
    if header or len(once) > max(3, len(counts) // 3):
        raise InputError(
            f"{name}, line {line}: this is neither a table with known columns nor a sequence of "
            f"recurring states; name the columns with {option('columns')}, or if every word is a "
            f"state give {option(layout='sequence')}"
        )


def _table(name: str, pieces: list[tuple[str, int, list[str]]], notes: list[str]) -> Table:
    sizes = [len(states) for _, _, states in pieces]
    if not any(sizes):
        raise InputError(f"{name}: the file is empty but for separators")
    columns = {
        "id": np.repeat(np.array([unit for unit, _, _ in pieces], dtype=TEXT), sizes),
        "state": np.array([state for _, _, states in pieces for state in states], dtype=TEXT),
    }
    lines = np.repeat([line for _, line, _ in pieces], sizes)
    return Table(name, columns, lines, separator=" ", notes=tuple(notes))
