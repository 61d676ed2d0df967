"""A block on disk: a NumPy archive, whose CRCs show any damage. Nothing in it is pickled."""

import json
from pathlib import Path

import numpy as np

from smsim.io.atomic import replacing
from smsim.storage.block import Block, Column, Raised
from smsim.storage.record import FORMAT_VERSION, NewerFormat, check_format


class Damaged(Exception):
    """A stored file cannot be read, or does not hold what was written."""


def save_block(path: Path, block: Block, fingerprint: str) -> None:
    """Write `block` as part of the study that has this fingerprint."""
    header = {
        "format_version": FORMAT_VERSION,
        "fingerprint": fingerprint,
        "replications": block.replications.tolist(),
        "columns": [[*column, values.shape] for column, values in block.values.items()],
        "raised": block.raised,
    }
    text = np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, *block.values.values(), header=text)


def load_block(path: Path) -> tuple[Block, str]:
    """The block and its study's fingerprint."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            check_format(header["format_version"], path)
            values = {}
            for number, (*column, shape) in enumerate(header["columns"]):
                array = values[Column(*column)] = archive[f"arr_{number}"]
                # An array that claims to be smaller is not read to its end, where the CRC is.
                if list(array.shape) != shape or array.dtype != np.float64:
                    raise Damaged(path)
        replications = np.array(header["replications"], dtype=np.int64)
        raised = tuple(Raised(*entry) for entry in header["raised"])
        return Block(replications, values, raised), header["fingerprint"]
    except (NewerFormat, MemoryError, PermissionError):
        raise
    except Exception as error:  # zipfile and NumPy raise a dozen kinds at broken bytes
        raise Damaged(path) from error
