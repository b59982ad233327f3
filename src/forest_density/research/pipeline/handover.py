"""The files by which one job of a fit hands its result to the next.

Arrays lie in the file as they do in memory, and are mapped and not read. So a job reads only the part that it touches.
The rest is a pickle. These files never leave a run's `work` folder, and are made again whenever the code changes.
"""

import mmap
import pickle
from pathlib import Path
from typing import Any

from forest_density.support.files import PathLike, atomic

ALIGNMENT = 64  # bytes, which suits any vector instruction
POSITION_BYTES = 8


def hand_over(result: Any, path: PathLike) -> None:
    arrays: list[pickle.PickleBuffer] = []
    rest, spans = pickle.dumps(result, protocol=5, buffer_callback=arrays.append), []
    with atomic(path) as scratch, Path(scratch).open("wb") as file:
        for array in arrays:
            file.write(bytes(-file.tell() % ALIGNMENT))
            spans.append((file.tell(), file.write(array.raw())))
        start_of_rest = file.tell()
        pickle.dump((rest, spans), file)
        file.write(start_of_rest.to_bytes(POSITION_BYTES))


def take_over(path: PathLike) -> Any:
    with Path(path).open("rb") as file:
        content = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    rest, spans = pickle.loads(content[int.from_bytes(content[-POSITION_BYTES:]) :])
    return pickle.loads(rest, buffers=[content[start : start + size] for start, size in spans])
