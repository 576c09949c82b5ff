"""Name, list, read, write and delete files on object storage, through pyarrow's file systems."""

import errno
import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any, NamedTuple, Self
from urllib.parse import parse_qsl, unquote

from mobicache.base.errors import InputError, RunError

SCHEMES = ("s3", "gs", "gcs", "abfs", "abfss", "hdfs", "viewfs", "hf", "local")
PARTIAL_SUFFIX = ".partial"

_OBJECT_STORES = ("s3", "gcs", "abfs")  # pyarrow's names of the file systems on which one write is atomic
_PUBLIC_OPTIONS = ("region", "scheme", "endpoint_override")  # any other option in a URL could be a secret
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+):(?://|/)([^/?]*)([^?]*)(?:\?(.*))?", re.DOTALL)
# Azure puts a container before the @, and HDFS a user's name. A secret may contain a slash, and a port is no secret.
_USER_INFO = re.compile(r"(?i)(?:(?<=s3://)[^/]*|(?:(?<=://)|(?<=:/))[^/:]*:(?!\d+/)[^?]*)@")
_OPTION_VALUE = re.compile(r"(?<=[?&])([^=&]*=)?([^&]*)")
_CONNECT_SECONDS, _SILENT_SECONDS, _ATTEMPTS = 3, 6, 3


def without_credentials(url: str) -> str:
    """Return a URL in which a password, and each option that could be a secret, are replaced by stars.

    >>> without_credentials("s3://key:se/cret@bucket/run?region=eu-west-1&token=abc")
    's3://***@bucket/run?region=eu-west-1&token=***'
    """

    def masked(option: re.Match[str]) -> str:
        name = option[1] or ""
        is_public = not option[0] or (name[:-1] in _PUBLIC_OPTIONS and "@" not in unquote(option[2]))
        return option[0] if is_public else f"{name}***"

    address, mark, query = _USER_INFO.sub("***@", url).partition("?")
    return address + _OPTION_VALUE.sub(masked, mark + query)


def refuse_credentials(text: str) -> None:
    """Raise InputError if a text is a URL that may hold a secret. A folder's URL is stored in it, and is printed."""
    if _URL.fullmatch(text) and (shown := without_credentials(text)) != text:
        raise InputError(
            f"the URL {shown} may hold a credential, which would be stored with the results. Put credentials in the "
            "environment, such as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY. A URL can have only these options: "
            + ", ".join(_PUBLIC_OPTIONS)
        )


class RemoteStat(NamedTuple):
    """The size and the modification time of a remote file, under the names that `os.stat` uses."""

    st_size: int
    st_mtime_ns: int
    st_ctime_ns: int = 0
    st_ino: int = 0


@dataclass(frozen=True, order=True)
class RemotePath:
    """The URL of a file or folder on remote storage, with those methods of `pathlib.Path` that the store uses.

    A missing file raises FileNotFoundError. Any other failure raises RunError and never OSError, so that no caller
    takes a broken connection for a missing or damaged file.

    >>> print(RemotePath.parse("s3://bucket/run/?region=eu-west-1") / "results")
    s3://bucket/run/results?region=eu-west-1
    """

    root: str  # the scheme with the bucket or the host
    key: str  # the rest of the path, with no slash at either end
    query: str = ""
    listed: Any = field(default=None, compare=False, repr=False)  # pyarrow's FileInfo, if a listing found this path

    @classmethod
    def parse(cls, url: str) -> Self:
        """Return the path that a URL names, without connecting. Raise InputError for an unknown scheme or a secret."""
        refuse_credentials(url)
        parts = _URL.fullmatch(url)
        assert parts
        scheme, host, path, query = parts[1].lower(), parts[2], parts[3], parts[4] or ""
        if scheme not in SCHEMES and (not scheme.startswith("fsspec+") or scheme == "fsspec+memory"):
            known = ", ".join(f"{name}://" for name in ("file", *SCHEMES[:-1]))
            raise InputError(f"{url} is a URL, and {scheme}:// is not supported. Give a local path, or one of {known}")
        if not host and scheme in ("s3", "gs", "gcs"):
            raise InputError(f"the URL {url} names no bucket. Write it as {scheme}://bucket/folder")
        return cls(f"{scheme}://{host}", "", query) / path

    def __str__(self) -> str:
        return self.root + f"/{self.key}" * bool(self.key) + f"?{self.query}" * bool(self.query)

    def __truediv__(self, name: str | os.PathLike[str]) -> Self:
        relative = name if isinstance(name, str) else os.fspath(name).replace(os.sep, "/")
        return replace(self, key=posixpath.normpath(f"/{self.key}/{relative}").strip("/"), listed=None)

    @property
    def name(self) -> str:
        return posixpath.basename(self.key)

    @property
    def suffix(self) -> str:
        return posixpath.splitext(self.key)[1]

    @property
    def parent(self) -> Self:
        return self / ".."

    @property
    def parents(self) -> list[Self]:
        return [self.parent, *self.parent.parents] if self.key else []

    def absolute(self) -> Self:
        return self

    def resolve(self) -> Self:
        return self

    def is_symlink(self) -> bool:
        return False

    def exists(self) -> bool:
        return bool(self._info().type.name != "NotFound")

    def is_file(self) -> bool:
        return bool(self._info().is_file)

    def is_dir(self) -> bool:
        return bool(self._info().type.name == "Directory")

    def stat(self) -> RemoteStat:
        """Return the size and the time of the file. The time is in whole seconds, as only some replies have more."""
        if not (info := self.listed or self._info()).is_file:
            raise FileNotFoundError(errno.ENOENT, "no such file", str(self))
        return RemoteStat(info.size, (info.mtime_ns or 0) // 10**9 * 10**9)

    def iterdir(self) -> list[Self]:
        """Return the files and folders directly inside this folder. A folder that does not exist has none."""
        from pyarrow.fs import FileSelector

        with self._connected("list") as (system, path):
            found = system.get_file_info(FileSelector(path, allow_not_found=True))
        return [replace(self / info.base_name, listed=info) for info in found]

    def glob(self, pattern: str) -> list[Self]:
        """Return the paths inside this folder that match a pattern such as `*.parquet` or `*/sweep.json`."""
        first, _, rest = pattern.partition("/")
        found = [path for path in self.iterdir() if fnmatchcase(path.name, first)]
        return [inner for path in found if not path.listed.is_file for inner in path.glob(rest)] if rest else found

    def open_for_arrow(self) -> Any:
        """Open the file for pyarrow, which then fetches only the bytes that it needs. Reading can raise OSError."""
        with self._connected("read") as (system, path):
            return system.open_input_file(path)

    def read_bytes(self) -> bytes:
        with self._connected("read") as (system, path), system.open_input_file(path) as file:
            return bytes(file.read())

    def read_text(self) -> str:
        return self.read_bytes().decode()

    def write_bytes(self, content: Any) -> None:
        """Create or replace the file atomically: a reader sees the old content or all of the new content."""
        with self._connected("write") as (system, path):
            target = path
            if system.type_name not in _OBJECT_STORES:
                system.create_dir(posixpath.dirname(path))
                target = f"{posixpath.dirname(path)}/.{self.name}.{os.urandom(4).hex()}{PARTIAL_SUFFIX}"
            # One call writes everything, because pyarrow also publishes a stream that an exception has cut short.
            with system.open_output_stream(target, compression=None) as file:
                file.write(content)
            if target != path:
                system.move(target, path)

    def unlink(self, missing_ok: bool = False) -> None:
        with suppress(*[FileNotFoundError] * missing_ok), self._connected("delete") as (system, path):
            system.delete_file(path)

    def _info(self) -> Any:
        with self._connected("read") as (system, path):
            return system.get_file_info(path)

    @contextmanager
    def _connected(self, action: str) -> Iterator[tuple[Any, str]]:
        """Yield pyarrow's file system and this path within it. Convert a failure in the block to RunError."""
        from pyarrow import ArrowException

        try:
            environment = tuple(item for item in os.environ.items() if item[0].startswith("AWS_"))
            system, prefix = _file_system(self.root, self.query, os.getpid(), environment)
            yield system, (prefix + self.key).rstrip("/") or "/"
        except (OSError, ArrowException) as error:
            if isinstance(error, FileNotFoundError) and action != "write":
                raise
            raise RunError(f"cannot {action} {self}: {self._explained(error)}") from None

    def _explained(self, error: Exception) -> str:
        """Return pyarrow's error message, after a plain statement of the cause if that is a common one."""
        text = _USER_INFO.sub("***@", " ".join(str(error).split()))
        if self.root.startswith("s3:") and "NETWORK_CONNECTION" in text:
            endpoint = without_credentials(_s3_endpoint(self.query) or "Amazon S3")
            return f"the server at {endpoint} does not answer. Check the network and AWS_ENDPOINT_URL. ({text})"
        if self.root.startswith("s3:") and re.search("ACCESS_DENIED|ACCESS_KEY|SIGNATURE", text):
            return f"access is denied. Check AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and their permissions. ({text})"
        return text


@lru_cache(maxsize=16)
def _file_system(root: str, query: str, *cache_key: object) -> tuple[Any, str]:
    """Return pyarrow's file system for a bucket or host, and the text that all paths in it start with.

    Raise InputError if the bucket does not exist. `cache_key` holds whatever must lead to a new connection.
    """
    from pyarrow import fs

    bucket = root.partition("://")[2]
    try:
        if root.startswith("s3:"):
            system, prefix = _s3_file_system(bucket, query), f"{bucket}/"
        else:
            system, path = fs.FileSystem.from_uri(f"{root}/x" + f"?{query}" * bool(query))
            prefix = path.removesuffix("x")
    except (ImportError, NotImplementedError, ValueError) as error:
        raise InputError(f"pyarrow cannot open the URL {root}: {error}") from None
    if system.type_name in ("s3", "gcs"):
        try:
            if system.get_file_info(prefix.rstrip("/")).type == fs.FileType.NotFound:
                raise InputError(f"the bucket {root} does not exist. Check its name, or create it first")
        except OSError as error:
            if "ACCESS_DENIED" not in str(error):  # a user may have access to only one folder of the bucket
                raise
    return system, prefix


def _s3_endpoint(query: str) -> str | None:
    """Return the address of the S3 server from a URL's options or the environment, or None for Amazon's own."""
    given = dict(parse_qsl(query)).get("endpoint_override")
    return given or os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL") or None


def _s3_file_system(bucket: str, query: str) -> Any:
    """Connect to S3 with short timeouts, which `FileSystem.from_uri` cannot set. The AWS SDK finds the credentials."""
    import pyarrow
    from pyarrow import fs

    options: dict[str, Any] = dict(parse_qsl(query))
    if endpoint := _s3_endpoint(query):
        refuse_credentials(endpoint)
        scheme, _, address = endpoint.rpartition("://")
        region = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or "us-east-1"
        options = {"region": region, "scheme": scheme or "https"} | options | {"endpoint_override": address.rstrip("/")}
    elif "region" not in options:
        try:
            options["region"] = fs.resolve_s3_region(bucket)
        except OSError as error:
            if "not found" in str(error):
                raise InputError(f"the bucket {bucket} does not exist on Amazon S3") from None
            raise
    if int(pyarrow.__version__.partition(".")[0]) >= 22:
        options["allow_delayed_open"] = True  # a small file then takes one request, and not three
    return fs.S3FileSystem(
        connect_timeout=_CONNECT_SECONDS,
        request_timeout=_SILENT_SECONDS,
        retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=_ATTEMPTS),
        **options,
    )
