"""Pairing the ids of two tables."""

import logging
from collections.abc import Collection

from hmmtok.errors import HmmtokError, some
from hmmtok.io.names import NameMap

log = logging.getLogger(__name__)


def shared_ids(
    wanted: Collection[str], found: Collection[str], wanted_name: str, found_name: str, fate: str
) -> list[str]:
    """The ids in both, in the order of `wanted`. Warns of wanted ones that are not found, and says their `fate`.

    If `found` is a NameMap, an id may be spelled otherwise there.
    """
    for ids, name in ((wanted, wanted_name), (found, found_name)):
        if not ids:
            raise HmmtokError(f"nothing is listed in {name}; check the file")
    known = found if isinstance(found, NameMap) else set(found)
    shared = [key for key in wanted if key in known]
    if not shared:
        raise HmmtokError(
            f"no id is in both {wanted_name} ({some(wanted)}) and {found_name} ({some(found)}); "
            "check that the two name things alike, and the order of the arguments"
        )
    if len(shared) < len(wanted):
        missing = some(key for key in wanted if key not in known)
        count = len(wanted) - len(shared)
        log.warning(
            "%d of %d ids in %s are not in %s (%s): %s", count, len(wanted), wanted_name, found_name, missing, fate
        )
    return shared
