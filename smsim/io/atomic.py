"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL = ".partial"


@contextmanager
def replacing(path: Path, durable: bool = False) -> Iterator[Path]:
    """Give a name to write to, and put that file in the place of `path` if all goes well.

    A `durable` file also outlasts a power cut, so its sources may be deleted afterwards.
    """
    draft = path.with_name(path.name + PARTIAL)
    try:
        yield draft
        if durable:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
