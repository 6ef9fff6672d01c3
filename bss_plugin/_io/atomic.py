"""Writing a file so that it appears whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from bss_plugin.errors import InputError

DRAFTS = f".bss-{'[0-9a-f]' * 16}.part"  # a pattern for the names of all drafts


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """Open a draft that takes the place of ``path`` if the block ends well.

    After a failure the draft is gone, and any earlier file is as it was.
    """
    draft = path.with_name(f".bss-{secrets.token_hex(8)}.part")
    try:
        # Not tempfile, whose files only their owner may read.
        with draft.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror or error}. Choose a folder "
            "that exists, may be written to and has free space."
        ) from None
    finally:
        if os.path.lexists(draft):
            draft.unlink()
