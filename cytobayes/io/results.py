"""Result files: netCDF groups in ArviZ's layout, with a record of how they were made in the root's attributes."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from cytobayes.errors import InputError
from cytobayes.io import netcdf
from cytobayes.io.netcdf import Groups
from cytobayes.io.source import PathName, is_result, opened

FORMAT_VERSION = 1

# A file ends in this mark and the SHA-256 of all its bytes before it, which netCDF readers ignore. The seal says only
# that the library can safely be given the file. What says that a result is intact is the checksum of its content.
_SEAL = b"\ncytobayes sha256 "


def checksum(groups: Groups, record: Mapping[str, Any]) -> str:
    """SHA-256 of the content, whatever the file's compression or byte order, and leaving out the checksum itself."""
    digest = hashlib.sha256(json.dumps({k: v for k, v in record.items() if k != "checksum"}, sort_keys=True).encode())
    for group in sorted(groups):
        digest.update(json.dumps([group, groups[group].attrs], sort_keys=True, default=str).encode())
        for name, variable in sorted(groups[group].variables.items(), key=lambda item: str(item[0])):
            values = variable.values
            digest.update(
                json.dumps([name, variable.dims, values.shape, variable.attrs], sort_keys=True, default=str).encode()
            )
            if values.dtype.kind in "biuf":
                digest.update(np.where(values == values, values, np.nan).astype("<f8").tobytes())
            else:
                digest.update(json.dumps(values.astype(str).tolist()).encode())
    return digest.hexdigest()


def _attributes(record: Mapping[str, Any]) -> dict[str, str | int]:
    """netCDF attributes are text or numbers, so the rest of the record is JSON, listed in `json_attributes`."""
    nested = [key for key, value in record.items() if type(value) not in (str, int) or not str(value).isprintable()]
    attributes = {key: json.dumps(value) if key in nested else value for key, value in record.items()}
    return attributes | {"json_attributes": " ".join(nested)}


def as_tree(groups: Groups, record: Mapping[str, Any]) -> xr.DataTree:
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=_attributes(record)), **groups})


def _seal(content: bytes) -> bytes:
    return _SEAL + hashlib.sha256(content).hexdigest().encode()


def _is_sealed(content: bytes) -> bool:
    length = len(_seal(b""))
    return content[-length:] == _seal(content[:-length])


def result_bytes(groups: Groups, record: Mapping[str, Any]) -> bytes:
    record = json.loads(json.dumps({**record, "format_version": FORMAT_VERSION}))
    content = netcdf.to_bytes(groups, _attributes(record | {"checksum": checksum(groups, record)}))
    return content + _seal(content)


def read_unchecked(path: PathName) -> netcdf.Content:
    """The groups and the record, whether or not they match the checksum."""
    with opened(path) as stream:
        if not is_result(path):
            raise InputError.of("not_a_result", path)
        content = stream.read()
        try:
            groups, record = (netcdf.from_bytes if _is_sealed(content) else netcdf.from_doubtful_bytes)(content)
            for key in str(record.pop("json_attributes", "")).split():
                record[key] = json.loads(record[key])
        except (netcdf.UnreadableError, ValueError, KeyError, TypeError) as error:
            raise InputError.of("damaged_result-unreadable", path, detail=str(error)) from None
    if not isinstance(record.get("format_version"), int) or "kind" not in record:
        if "checksum" in record or _SEAL in content:
            raise InputError.of("damaged_result-unreadable", path, detail="its record is incomplete")
        raise InputError.of("not_a_result-netcdf", path)
    if record["format_version"] > FORMAT_VERSION:
        raise InputError.of("later_format", path, version=record["format_version"], known=FORMAT_VERSION)
    return groups, record


def is_intact(groups: Groups, record: Mapping[str, Any]) -> bool:
    try:
        return record.get("checksum") == checksum(groups, record)
    except (TypeError, ValueError):  # it holds something that no result does
        return False


def read_result(path: PathName) -> netcdf.Content:
    groups, record = read_unchecked(path)
    if not is_intact(groups, record):
        raise InputError.of("damaged_result-checksum", path)
    return groups, record
