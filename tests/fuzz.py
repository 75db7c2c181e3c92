"""Loads mutated model files under a cap on memory and time: ``python -m tests.fuzz COUNT FOLDER``.

A file must be refused with a ValueError, or load. What loads must forecast, or raise.
"""

import json
import random
import signal
import sys
import warnings
from collections import Counter
from copy import deepcopy
from pathlib import Path

import numpy as np
import safetensors.numpy

import stforecast as st
from stforecast.datasets import make_city
from stforecast.persistence import _file
from tests.release_files import FOLDER

VALUES = [None, True, -1, 0, 1, 2, 7, 5000, 60_000, 10**6, 2**31, 10**18, -(10**9), 0.5, 1e308]
VALUES += [float("nan"), "", "a", "dateutil//dev/zero", [], {}, {"range": [0, 10**11, 1]}]
SPARE_BYTES, SECONDS = 2**29, 10


class Exceeded(BaseException):
    """No handler of ours may take it for a refusal."""


def parts(path):
    with safetensors.safe_open(path, "numpy") as opened:
        metadata = opened.metadata()
    arrays = safetensors.numpy.load_file(path)
    return json.loads(arrays.pop("document").tobytes()), arrays, metadata


def write(path, document, arrays, metadata):
    arrays = arrays | {"document": np.frombuffer(json.dumps(document).encode(), np.uint8)}
    safetensors.numpy.save_file(arrays, path, metadata | {"sha256": _file._digest(arrays)})


def places(node):
    """Each list or dict of a document, with each of its keys."""
    for at in node if isinstance(node, dict) else range(len(node)):
        yield node, at
        inner = node[at]
        if isinstance(inner, dict) or (isinstance(inner, list) and inner[:1] != ["batches"]):
            yield from places(node[at])


def mutate(document, arrays, rng):
    everywhere = list(places(document))
    numbers = [(node, at) for node, at in everywhere if type(node[at]) is int]
    kind, (node, at) = rng.randrange(6), rng.choice(everywhere)
    if kind < 2:
        node, at = rng.choice(numbers)
        node[at] = rng.choice([value for value in VALUES if type(value) is int])
    elif kind == 2:
        node[at] = deepcopy(rng.choice(VALUES))
    elif kind == 3:
        other, place = rng.choice(everywhere)
        node[at] = deepcopy(other[place])
    elif kind == 4:
        del node[at]
    elif arrays:
        array = arrays[name := rng.choice(sorted(arrays))]
        changes = [array.ravel()[1:], array[None], -array.astype(int), array.astype(int) * 10**9]
        arrays[name] = np.ascontiguousarray(rng.choice([*changes, array * np.nan, 0 * array]))


def attempt(path):
    try:
        model = st.load(path)
    except ValueError as error:
        if isinstance(error.__cause__, MemoryError) or "allocate" in str(error):
            raise
        return "refused"
    try:
        model.predict([1, 2]) if hasattr(model, "update") else model.transform(np.ones((2, 3)))
    except MemoryError:
        raise
    except Exception as error:
        if "allocate" in str(error):
            raise
    return "loaded"


def main(count, folder, first=0):
    import resource

    import psutil

    warnings.simplefilter("ignore")
    files = [path for path in sorted(FOLDER.glob("*.stf")) if "trusted" not in path.name]
    for path in list(files):
        st.save(st.load(path), again := folder / path.name)
        files.append(again)
    y = make_city(3, 21).y.copy()
    y.iloc[400, 0] = -999
    auto = st.AutoForecaster(None, 1, holidays="US", random_state=0, verbose=False)
    for model in st.BoostedTrees(n_trees=5, random_state=0), st.Smoother(), auto:
        st.save(model.fit(y, fh=[1, 2]), again := folder / f"new {type(model).__name__}.stf")
        files += [again] * 8
    limit = psutil.Process().memory_info().vms + SPARE_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))

    def expire(*_):
        raise Exceeded

    signal.signal(signal.SIGPROF, expire)
    counts = Counter()
    for seed in range(first, first + count):
        rng = random.Random(seed)
        document, arrays, metadata = parts(source := rng.choice(files))
        mutate(document, arrays, rng)
        write(path := folder / "mutated", document, arrays, metadata)
        signal.setitimer(signal.ITIMER_PROF, SECONDS)
        try:
            counts[attempt(path)] += 1
        except BaseException as error:
            error.add_note(f"seed {seed}, from {source}")
            raise
        signal.setitimer(signal.ITIMER_PROF, 0)
    print(json.dumps(counts))


if __name__ == "__main__":
    main(int(sys.argv[1]), Path(sys.argv[2]), *map(int, sys.argv[3:]))
