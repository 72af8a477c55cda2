"""Downloads a named data set, with retries and a checksum test."""

import hashlib
import os
import time
from collections.abc import Callable
from pathlib import Path

import requests

from hsbench.core._errors import InputError, notify
from hsbench.core._writing import replacing
from hsbench.data._files import copy_of, data_folder
from hsbench.data._named import COLLECTION, NAMED, NamedSet
from hsbench.data._text import decompressed

# The seconds before each further try.
PAUSES = (1, 4)
_BUSY = (408, 429, 500, 502, 503, 504)


class _TransientError(Exception):
    """A failure that may go away on a retry."""


def fetch(name: str, progress: Callable[[int, int], None]) -> Path:
    """Download into the data folder, unless the set is there already."""
    named, present = NAMED[name], copy_of(name, data_folder())
    if present and _is_sound(present, named):
        return present
    if present and not named.is_vouched_for:
        notify(f"{present} differs from the copy that hsbench was tested on; to download it again, delete it first")
        return present
    url = f"{(os.environ.get('HSBENCH_MIRROR') or COLLECTION).rstrip('/')}/{named.path}"
    path = data_folder() / named.file
    for pause in (*PAUSES, None):
        try:
            _download(url, path, named, progress)
            break
        except _TransientError as failure:
            if pause is None:
                raise _failed(url, path, f"{failure}, in {len(PAUSES) + 1} tries; try again later") from None
            time.sleep(pause)
    return path


def _failed(url: str, path: Path, cause: str) -> InputError:
    return InputError(f"cannot download {url}: {cause}, or put the file into {path.parent} by hand")


def _is_sound(path: Path, named: NamedSet) -> bool:
    algorithm, _, digest = named.checksum.partition(":")
    is_published_compressed = named.file.endswith(".bz2")
    if is_published_compressed and path.suffix != ".bz2":
        # There is nothing to hold it against.
        return True
    try:
        with path.open("rb") if is_published_compressed else decompressed(path) as file:
            return hashlib.file_digest(file, algorithm).hexdigest() == digest
    except (OSError, InputError):
        return False


def _download(url: str, path: Path, named: NamedSet, progress: Callable[[int, int], None]) -> None:
    algorithm, _, digest = named.checksum.partition(":")
    checksum = hashlib.new(algorithm, usedforsecurity=False)
    with _response(url, path) as response, replacing(path, binary=True) as file:
        total = int(response.headers.get("Content-Length") or 0)
        try:
            for chunk in response.iter_content(1 << 16):
                if not file.tell() and chunk.lstrip().startswith(b"<"):
                    raise _failed(url, path, "the answer is a web page, perhaps a proxy's login; log in")
                file.write(chunk)
                checksum.update(chunk)
                progress(response.raw.tell(), total)
        except requests.RequestException:
            raise _TransientError("the connection broke") from None
        if checksum.hexdigest() != digest:
            if named.is_vouched_for:
                raise _failed(url, path, "it has the wrong checksum and was not kept; try again")
            notify(f"{named.file} differs from the copy that hsbench was tested on; it is kept anyway")
        if path.exists():
            notify(f"{path} had another checksum; it is kept as {path.replace(f'{path}.old').name}")


def _response(url: str, path: Path) -> requests.Response:
    try:
        response = requests.get(url, stream=True, timeout=60)
    except (requests.exceptions.ProxyError, requests.exceptions.InvalidProxyURL):
        raise _failed(url, path, "the proxy does not work; correct HTTPS_PROXY") from None
    except requests.exceptions.SSLError:
        raise _failed(url, path, "the server's certificate is not trusted; set REQUESTS_CA_BUNDLE") from None
    except (requests.ConnectionError, requests.Timeout):
        raise _TransientError("the server cannot be reached") from None
    except (requests.RequestException, ValueError) as error:
        raise _failed(url, path, f"{error}; check the URL and the proxy settings") from None
    if not response.ok:
        response.close()
        answer = f"the server answers {response.status_code} {response.reason}"
        raise (
            _TransientError(answer)
            if response.status_code in _BUSY
            else _failed(url, path, f"{answer}; set HSBENCH_MIRROR to a copy of the collection")
        )
    return response
