"""A memory of recent settings, sized in elements so that large arrays do not fill it."""

from collections.abc import Hashable

from cachetools import LRUCache

from beamctl.model.setting import Setting

_CACHED_ELEMENTS = 200_000


def setting_cache() -> LRUCache[Hashable, Setting]:
    return LRUCache(
        _CACHED_ELEMENTS, lambda setting: max(len(setting.plan["positions_wavelengths"]), 64)
    )
