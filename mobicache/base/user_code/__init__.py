"""Users' own code: load it, name it, version it and send it to workers."""

from mobicache.base.user_code.fingerprint import tracking_caches
from mobicache.base.user_code.loading import load_function
from mobicache.base.user_code.names import name_of
from mobicache.base.user_code.origin import is_ours
from mobicache.base.user_code.parts import changed_parts, moved_parts
from mobicache.base.user_code.released import was_edited
from mobicache.base.user_code.versions import code_parts, code_version

__all__ = [
    "changed_parts",
    "code_parts",
    "code_version",
    "is_ours",
    "load_function",
    "moved_parts",
    "name_of",
    "tracking_caches",
    "was_edited",
]
