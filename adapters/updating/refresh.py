"""Builds a store again from its source."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from ...grammar_engine.base.errors import DamagedStoreError, StoreError, UsageError
from ...grammar_engine.store.open import read_manifest
from ...grammar_engine.store.read_shard import is_sharded
from ...grammar_engine.store.save import save
from ...grammar_engine.store.staging import changing, check_target
from ...loaders.base.options import LoadOptions
from ...loaders.load import reload
from .history import CHANGED, origin_of
from .losses import sizes_in, sizes_of, warn_of_losses


def refresh_store(path: Path, options: LoadOptions, driver: Any, *, force: bool) -> bool:
    """Whether the store was replaced. The source is compared with the store as it is now, whoever wrote it last."""
    read_manifest(path)
    check_target(path)
    with changing(path):
        manifest = read_manifest(path)
        metadata, source = manifest["metadata"], origin_of(manifest["metadata"])
        if is_sharded(manifest):
            raise UsageError("a store that was built on Spark cannot be refreshed; build it again on Spark")
        if (metadata.get("source") or {}).get("kind") == CHANGED and not force:
            raise StoreError(
                f"{path} has taken changes from `update` or `write`, which its source lacks; "
                "--force reads the source again and drops them"
            )
        if source.get("kind") == "neo4j":
            from ..neo4j.journal import with_last_write

            source = with_last_write(source)
        handed = [reload({**metadata, "source": source}, options, driver=driver, force=force)]
        if handed[0] is None:
            return False
        with suppress(DamagedStoreError):
            warn_of_losses(sizes_in(path), sizes_of(handed[0]))
        save(handed.pop(), path, metadata.get("compress", True))  # type: ignore[arg-type]
    return True
