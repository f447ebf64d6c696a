"""Writing a file so that no reader, and no crash, ever sees half of it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO


@contextmanager
def replacing(path: Path, draft: Path | None = None, sync: bool = True) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` once it is written. With `sync` it also outlasts a power cut."""
    draft = draft or path.with_name(f"{path.name}.partial")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            if sync:
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
