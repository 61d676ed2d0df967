"""Whether stored work is still what the code gives, so that a run may go on with it."""

from time import perf_counter

import numpy as np

from smsim.errors import InputError
from smsim.runner.agreement import require_agreement
from smsim.runner.folder import AFRESH, Manifest, Store
from smsim.runner.replication import Replicator
from smsim.storage.block import Block
from smsim.storage.record import versions

RECHECK_SECONDS = 10.0


def verify(store: Store, replicator: Replicator) -> None:
    """Make a stored replication again, and one that raised.

    An edit may touch only a few samples. So after one, all must come out the same, and work that
    takes too long to make again is refused unseen.
    """
    manifest = Manifest.read(store.folder)
    changed = [
        f"{name} was {version} and is {versions()[name]}"
        for name, version in (manifest.versions.items() if manifest else ())
        if versions().get(name, version) != version
    ]
    edited = manifest is not None and manifest.code not in (None, store.code)
    changed += ["the study's own code has been edited"] * edited
    cause = ", ".join(changed) or "an estimator has changed, or draws not from target.rng"
    problem = f"{store.folder}: the stored work cannot be mixed with new ({cause})"
    mend = f"undo the change, or {AFRESH}"

    def compare(old: Block) -> None:
        new = replicator.one(int(old.replications[0]))
        require_agreement(old, new, replicator.labels, ("as stored", "now"), problem, mend)

    for example in store.examples():
        compare(example)
    deadline = perf_counter() + RECHECK_SECONDS
    for piece in store.pieces if edited else ():
        block = piece.read()
        for row in range(len(block)):
            if perf_counter() > deadline:
                raise InputError(f"{problem}: it is too much to check in full; {mend}")
            compare(block.select(np.array([row])))
