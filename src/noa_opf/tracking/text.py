"""Text on its way to a store or a file: no password, nothing unstorable, and no tag that forges a result."""

import re
from collections.abc import Mapping

from noa_opf.errors import InputError

MASK = "***"
PASSWORDS = (  # an interpolation, as in ${oc.env:PASSWORD}, is no secret
    re.compile(r"(://[^:/]*:)(?!\$\{|\d+/)[^@]+(?:@[^/@]*)*(?=@)"),
    re.compile(r"(://[^:/]*:)\d+/[^@/,]*(?=@[^@/]*/)"),  # it only looks like a port and a path
    re.compile(r"((?:[?&;]|%3B)(?:\w*password|passwd|pwd)(?:\\?=|%3D))(?!\$\{)[^&;'\"]+", re.IGNORECASE),
)
OWN_TAGS = re.compile(
    r"status|reason|sweep|job|stand_in|host|host\.id|pid|run_folder|case\.fingerprint|git\.dirty|version\..*"
    r"|mlflow\.(?!note\.content$).*",
    re.IGNORECASE,  # as MySQL compares them
)
TAG_KEY = re.compile(r"\w[\w.\- ]*(/\w[\w.\- ]*)*(?<! )")
LONGEST_KEY, LONGEST_VALUE = 250, 5000  # that every store takes


def masked(text: str) -> str:
    """The text with `***` for the password of any address in it."""
    for pattern in PASSWORDS if "://" in text else ():
        text = pattern.sub(rf"\1{MASK}", text)
    return text


def storable(text: str, longest: int = LONGEST_VALUE) -> str:
    """The text with escapes for what stores refuse: NUL, and a file name's bytes that are not UTF-8."""
    text = re.sub("[\0\udc80-\udcff]", lambda found: f"\\x{ord(found[0]) % 256:02x}", text)
    return text.encode(errors="backslashreplace").decode()[:longest]


def user_tags(tags: object, prefix: str = "") -> dict[str, str]:
    """A user's tags, checked, as text. The keys of nested maps are joined by dots."""
    if not isinstance(tags, Mapping | None):
        raise InputError(f"tags must be a map of names to text, not {tags!r}")
    flat: dict[str, str] = {}
    for name, value in (tags or {}).items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping):
            flat |= user_tags(value, f"{key}.")
        elif OWN_TAGS.fullmatch(key):
            raise InputError(f"the tag {key} is set by the run itself; choose another name")
        elif not TAG_KEY.fullmatch(key) or len(key) > LONGEST_KEY:
            raise InputError(
                f"a tag's name takes up to {LONGEST_KEY} letters, digits and _ - . /, not {key[:60]!r}"
            )
        elif len(str(value)) > LONGEST_VALUE:
            raise InputError(f"the tag {key} is longer than {LONGEST_VALUE} characters")
        elif value is not None:
            flat[key] = tag_text(value)
    return flat


def tag_text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)
