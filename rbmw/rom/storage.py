"""Saving and loading a reduced model. docs/model-format.md describes the file."""

import dataclasses
import json
import os
import struct
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rbmw.circuit.channel import Channel
from rbmw.circuit.dispersion import Array
from rbmw.circuit.errors import InputError
from rbmw.rom.affine import AffineSystem
from rbmw.rom.bound import Certificate
from rbmw.rom.model import ReducedModel
from rbmw.rom.poles import PoleSystem
from rbmw.rom.report import Report, Step
from rbmw.rom.system import Segment
from rbmw.rom.tables import ErrorTable, SampledSystem
from rbmw.rom.vectors import StoredMesh, Vectors

FORMAT = 1
_MAGIC = "rbmw reduced model"
# A larger basis is mapped from the file, so that loading needs no memory for it.
_MAPPED_BYTES = 2**28
# These names, and the names of the fields, are the format.
_RECORDS: dict[str, Any] = {
    "affine": AffineSystem,
    "certificate": Certificate,
    "channel": Channel,
    "error_table": ErrorTable,
    "mesh": StoredMesh,
    "poles": PoleSystem,
    "report": Report,
    "samples": SampledSystem,
    "segment": Segment,
    "step": Step,
}
_NAMES = {record: name for name, record in _RECORDS.items()}
_PUBLIC = ("band", "channels", "resonances", "quality_factors", "report", "mesh")
_PRIVATE = ("segments", "mode_coordinates")


def save(model: ReducedModel, path: str | os.PathLike[str]) -> None:
    """Write `model` beside `path` and rename it, so that `path` is always whole."""
    vectors, target = model._vectors, Path(path)
    shape = (len(vectors), vectors.unknowns)
    rows = (vectors.row(index) for index in range(len(vectors)))
    failure, arrays = None, _arrays(model)
    if vectors.comm is None or vectors.comm.rank == 0:
        draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            _write(arrays, draft, shape, rows)
            draft.replace(target)
        except OSError as error:
            failure = OSError(error.errno, error.strerror, str(target))
        finally:
            if draft.exists():
                draft.unlink()
    if vectors.comm is not None:
        for _ in rows:  # Each row is gathered collectively, whether or not it can be written.
            pass
        failure = vectors.comm.bcast(failure)
    if failure is not None:
        raise failure


def load(path: str | os.PathLike[str]) -> ReducedModel:
    """Read a model that `ReducedModel.save` wrote. Nothing in the file is executed.

    `path` is the file, or a folder of results that holds a model.npz.
    """
    if Path(path).is_dir():
        path = Path(path, "model.npz")
    try:
        with zipfile.ZipFile(path) as archive:
            return _read(archive, Path(path))
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(
            f"cannot read the model {path}: {error.strerror}; a sweep writes one"
        ) from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        OSError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(
            f"{path} is damaged, or is not a model saved by rbmw ({error}); "
            "copy it again or repeat the sweep"
        ) from error


def _arrays(model: ReducedModel) -> dict[str, Array]:
    """Every member of the archive but the basis."""
    arrays: dict[str, Array] = {}
    parts = {name: getattr(model, name) for name in _PUBLIC}
    parts |= {name: getattr(model, f"_{name}") for name in _PRIVATE}
    header = {name: _encode(part, name, arrays) for name, part in parts.items()}
    text = json.dumps({"magic": _MAGIC, "format": FORMAT, **header})
    arrays["header"] = np.frombuffer(text.encode(), dtype=np.uint8)
    return arrays


def _write(
    arrays: dict[str, Array], path: Path, shape: tuple[int, int], rows: Iterator[Array]
) -> None:
    with path.open("wb") as file:
        with zipfile.ZipFile(file, "w") as archive:
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)
            with archive.open("basis.npy", "w", force_zip64=True) as member:
                layout = {"descr": "<f8", "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(member, layout)
                for row in rows:
                    member.write(np.ascontiguousarray(row, dtype="<f8").data)
        file.flush()
        os.fsync(file.fileno())


def _read(archive: zipfile.ZipFile, path: Path) -> ReducedModel:
    header = json.loads(_array(archive, "header").tobytes())
    if header["magic"] != _MAGIC:
        raise ValueError("it has another program's header")
    if header["format"] > FORMAT:
        raise InputError(
            f"{path} has format {header['format']}, and this rbmw reads formats up to {FORMAT}; "
            "upgrade rbmw"
        )
    parts = {name: _decode(header[name], archive) for name in _PUBLIC}
    parts |= {f"_{name}": _decode(header[name], archive) for name in _PRIVATE}
    return ReducedModel(**parts, _vectors=Vectors(_basis(archive, path)))


def _array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        if member.read(1):  # Reaching the end is what verifies the checksum.
            raise ValueError(f"{name} is longer than it says")
        return array


def _basis(archive: zipfile.ZipFile, path: Path) -> Array:
    info = archive.getinfo("basis.npy")
    if info.file_size < _MAPPED_BYTES or info.compress_type != zipfile.ZIP_STORED:
        return _array(archive, "basis")
    with archive.open(info) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        start = member.tell()
        while member.read(2**24):
            pass
    with path.open("rb") as file:
        file.seek(info.header_offset + 26)  # The lengths of the member's name and extra field.
        start += info.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
    if dtype != "<f8":
        raise ValueError("its basis is not of real numbers")
    return np.memmap(path, dtype="<f8", mode="r", offset=start, shape=shape)


def _encode(value: Any, name: str, arrays: dict[str, Array]) -> Any:
    if hasattr(value, "storable"):
        value = value.storable()
    if isinstance(value, np.ndarray):
        arrays[name] = value
        return {"array": name}
    if type(value) in _NAMES:
        members = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        fields = {key: _encode(part, f"{name}.{key}", arrays) for key, part in members.items()}
        return {"record": _NAMES[type(value)], "fields": fields}
    if isinstance(value, tuple):
        return [_encode(part, f"{name}.{i}", arrays) for i, part in enumerate(value)]
    if isinstance(value, dict):
        return {"json": json.loads(json.dumps(value, default=lambda number: number.tolist()))}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return tuple(_decode(part, archive) for part in value)
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return _array(archive, value["array"])
    if "json" in value:
        return value["json"]
    fields = {key: _decode(part, archive) for key, part in value["fields"].items()}
    return _RECORDS[value["record"]](**fields)
