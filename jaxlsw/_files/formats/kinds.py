"""What a file is, by its first bytes, and which reader takes it."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..._inputs.checks import DataWarning
from ..._numerics.arguments import listing
from .. import cells, tables
from ..assembly import Found
from ..options import Options
from . import arrays, arrow, netcdf, recordings

Reader = Callable[[Path, Options], Found | list[Found]]
_UNPACKERS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ": ("xz", lzma.open),
}
_READERS: dict[bytes, tuple[str, Reader]] = {
    b"\x93NUMPY": ("a NumPy array", arrays.read_npy),
    b"\xffBIOSEMI": ("a BDF recording", recordings.read_edf),
    b"PAR1": ("a Parquet table", arrow.read_parquet),
    b"ARROW1": ("a Feather table", arrow.read_feather),
    b"FEA1": ("a Feather table", arrow.read_feather),
    b"CDF\x01": ("a NetCDF file", netcdf.read_netcdf),
    b"CDF\x02": ("a NetCDF file", netcdf.read_netcdf),
    b"CDF\x05": ("a NetCDF file", netcdf.read_netcdf),
    b"MATLAB 7.3 MAT": ("a MATLAB 7.3 file", arrays.read_hdf5),
    b"MATLAB 5.0 MAT": ("a MATLAB file", arrays.read_mat),
}
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook. Save it as .xlsx or .csv",
    b"\x89PNG": "a PNG image",
    b"\xff\xd8\xff": "a JPEG image",
    b"GIF8": "a GIF image",
    b"%PDF": "a PDF document",
    b"RIFF": "a sound or video file. Read it with scipy.io.wavfile, say",
    b"SQLite format": "an SQLite database. Export a table from it",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it",
    b"Rar!": "a RAR archive. Unpack it",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive. Unpack it",
    b"GRIB": "a GRIB file. Convert it to NetCDF",
    b"RDX": "R's own format. Export it with write.csv",
    b"<!DOCTYPE": "a web page, as a failed download gives",
    b"<!doctype": "a web page, as a failed download gives",
    b"<html": "a web page, as a failed download gives",
    b"<?xml": "an XML document",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the data with git lfs pull",
} | {bytes([0x80, version]): "a Python pickle, which is unsafe to open" for version in range(2, 6)}
_BINARY_NAMES = {
    ".edf": "an EDF recording", ".bdf": "a BDF recording", ".mat": "a MATLAB file",
    ".parquet": "a Parquet table", ".nc": "a NetCDF file", ".npy": "a NumPy array",
    ".npz": "an .npz archive", ".xlsx": "an .xlsx workbook", ".h5": "an HDF5 file",
    ".gz": "a gzip file", ".zip": "a zip archive",
}  # fmt: skip


def read_file(path: Path, options: Options, packed: bool = False) -> Found | list[Found]:
    if recordings.is_for_mne(path):
        return _guarded("a recording for MNE", recordings.read_with_mne, path, options)
    path.stat()
    if not path.is_file():
        raise ValueError("it is not a regular file")
    with open(path, "rb") as file:
        start = file.read(512)
    for mark, (name, opener) in _UNPACKERS.items():
        if start.startswith(mark):
            return _unpacked(name, lambda opener=opener: opener(path), path.stem, options, packed)  # type: ignore[misc]
    if start.startswith(b"PK\x03\x04"):
        return _from_zip(path, options, packed)
    if (binary := _binary_reader(start, path.name)) is not None:
        return _guarded(*binary, path, options)
    for mark, what in _NOT_READ.items():
        if start.lstrip().startswith(mark):
            raise ValueError(f"it holds no series that can be read, and looks like {what}")
    if start[257:262] == b"ustar":
        raise ValueError("it looks like a tar archive. Unpack it, and name one of its files")
    try:
        return tables.read_text(path, options)
    except ValueError as error:
        if path.suffix.lower() in _BINARY_NAMES:
            what = _BINARY_NAMES[path.suffix.lower()]
            raise ValueError(
                f"it is named as {what}, but does not begin as one. It may be cut short or damaged"
            ) from error
        if start.lstrip()[:2] in (b'{"', b"[{", b"[[", b"{\n", b"[\n"):
            raise ValueError(
                "it looks like JSON. Read it with pandas.read_json, and pass that"
            ) from error
        raise


def _binary_reader(start: bytes, name: str) -> tuple[str, Reader] | None:
    if start.startswith(b"0       ") and b"\n" not in start[:256]:
        return "an EDF recording", recordings.read_edf
    if start.startswith(b"\x89HDF"):
        is_netcdf = Path(name).suffix.lower() not in (".h5", ".hdf5", ".mat")
        return (
            ("a NetCDF file", netcdf.read_netcdf)
            if is_netcdf
            else ("an HDF5 file", arrays.read_hdf5)
        )
    if name.lower().endswith(".mat") and 0 in start[:4]:
        return "a MATLAB file", arrays.read_mat
    return next((reader for mark, reader in _READERS.items() if start.startswith(mark)), None)


def _guarded(what: str, read: Reader, path: Path, options: Options) -> Found | list[Found]:
    try:
        return read(path, options)
    except (
        cells.Refusal,
        ImportError,
        MemoryError,
        FileNotFoundError,
        PermissionError,
        DataWarning,
    ):
        raise
    except Exception as error:
        raise ValueError(
            f"it looks like {what}, but cannot be read ({error}). Either it is cut short or "
            "damaged, or it uses something that the reader does not know"
        ) from error


def _from_zip(path: Path, options: Options, packed: bool) -> Found | list[Found]:
    try:
        archive = zipfile.ZipFile(path)
    except zipfile.BadZipFile as error:
        raise ValueError(
            "it looks like a zip archive, an .npz or a workbook, but is cut short, damaged, or not "
            f"an .xlsx workbook ({error})"
        ) from error
    with archive:
        names = [
            name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name
        ]
        if "[Content_Types].xml" in names:
            return tables.read_workbook(path, options)
        if all(name.endswith(".npy") for name in names):
            return _guarded("an .npz archive", arrays.read_npz, path, options)
        if "mimetype" in names:
            raise ValueError("it looks like an OpenDocument file. Save it as .xlsx or .csv")
        chosen = [name for name in names if name in (options.variables or [])] or names
        if len(chosen) != 1:
            raise ValueError(f"it holds the files {listing(names, 20)}. Choose one with variable=")
        others = [name for name in options.variables or [] if name != chosen[0]]
        inner = replace(options, variables=others or None)
        return _unpacked("zip", lambda: archive.open(chosen[0]), chosen[0], inner, packed)


def _unpacked(
    kind: str, opened: Callable[[], Any], name: str, options: Options, packed: bool
) -> Found | list[Found]:
    """Read from a scratch copy, which is given up as soon as it passes the limit."""
    if packed:
        raise ValueError("it is an archive within an archive. Unpack it")
    with TemporaryDirectory() as folder:
        copy = Path(folder, "unpacked" + Path(name).suffix)
        try:
            with opened() as source, open(copy, "wb") as target:
                piece = source.read(2**20)
                most = cells.MOST_ARRAY_BYTES if _binary_reader(piece, name) else cells.MOST_BYTES
                while piece:
                    target.write(piece)
                    if target.tell() > most:
                        raise ValueError(
                            f"it unpacks to more than the limit of {most / 2**20:,.0f} MiB. "
                            "Load it yourself and pass the array to lsw.estimate"
                        )
                    piece = source.read(2**20)
        except (
            EOFError,
            OSError,
            RuntimeError,
            zlib.error,
            lzma.LZMAError,
            zipfile.BadZipFile,
        ) as error:
            raise ValueError(
                f"it looks like a {kind} file, but is cut short or damaged ({error})"
            ) from error
        found = read_file(copy, options, packed=True)
    for each in found if isinstance(found, list) else [found]:
        each.notes.insert(0, f"unpacked from {kind}")
    return found
