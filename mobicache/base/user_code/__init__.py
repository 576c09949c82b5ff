"""Users' own code: load it, name it, version it and send it to workers."""

from mobicache.base.user_code.fingerprint import tracking_caches
from mobicache.base.user_code.loading import load_function
from mobicache.base.user_code.names import callable_name
from mobicache.base.user_code.origin import is_built_in
from mobicache.base.user_code.parts import changed_sources, moved_sources
from mobicache.base.user_code.released import was_edited_since_format_1
from mobicache.base.user_code.versions import code_version, source_digests

__all__ = [
    "callable_name",
    "changed_sources",
    "code_version",
    "is_built_in",
    "load_function",
    "moved_sources",
    "source_digests",
    "tracking_caches",
    "was_edited_since_format_1",
]
