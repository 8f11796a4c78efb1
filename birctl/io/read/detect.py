"""Tell a file's format from its content, and refuse by name what cannot be read."""

import re
import zipfile
from pathlib import Path

from birctl.errors import DataError
from birctl.io.formats import InputFormat, format_of_suffix

NPY_SIGNATURE = b"\x93NUMPY"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CONTROL_BYTES = re.compile(rb"[\x00-\x08\x0e-\x19]")
_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"

_JSON = "JSON; export it as CSV, as with pandas.read_json(...).to_csv(...) or jq's @csv"
_STATA = "a Stata file; export it with 'export delimited using data.csv, nolabel'"
_FOREIGN_BINARY = {
    rb"CDF[\x01\x02\x05]": "a classic NetCDF file; convert it with 'nccopy -k nc4'",
    rb"MATLAB 5\.0": "a MATLAB file older than 7.3; save it with save(..., '-v7.3')",
    rb"\x80[\x02-\x05]": "a pickle, which could run code; save the data as Parquet or NPZ",
    rb"ARROW1|FEA1": "an Arrow or Feather file; save it as Parquet",
    rb"PARE": "an encrypted Parquet file; decrypt it first",
    rb"SQLite format": "an SQLite database; export the table as CSV",
    rb"RD[XA][23]\n|X\n\0\0\0": "an R data file; save the matrix with write.csv",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard; pipe it in with 'zstd -dc'",
    rb"\x0e\x03\x13\x01": "an HDF4 file; convert it with h4toh5",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00": _STATA,
    rb"\$FL[23]": "an SPSS file; export it with File > Export > CSV Data, or with pandas.read_spss",
    rb"\x00{12}\xc2\xea\x81\x60": "a SAS file; export it with PROC EXPORT as CSV",
    rb"\x89PNG|\xff\xd8\xff": "an image; give a table of numbers",
    rb"(?s:.{257})ustar": "a tar archive; unpack it first",
}
_FOREIGN_TEXT = {
    rb"<stata_dta>": _STATA,
    rb"%PDF-": "a PDF document; export the table as CSV",
    rb"%%MatrixMarket": "a Matrix Market file; save it with scipy.sparse.save_npz",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the data with 'git lfs pull'",
    rb"(?i)\s*<(\?xml|!doctype|html)": "HTML or XML; save the table as CSV",
    rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:|\s*\[\s*\[\s*[-\d]': _JSON,
}


def format_of_content(path: Path, name: str) -> InputFormat:
    """The format of a regular file: by its signature, or else by the suffix of `name`."""
    with path.open("rb") as stream:
        start = stream.read(4096)
    if not _CONTROL_BYTES.search(start) and not start.startswith((_HDF5_SIGNATURE, NPY_SIGNATURE)):
        _refuse_foreign(name, start, _FOREIGN_TEXT)
        return "csv"
    if start.startswith(b"PAR1"):
        return "parquet"
    if start.startswith(NPY_SIGNATURE):
        return "npz"
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _format_of_zip(path, name)
    if start.startswith(_OFFICE_SIGNATURE):
        return "spreadsheet"
    if _has_hdf5_signature(path):
        return "hdf5"
    _refuse_foreign(name, start, _FOREIGN_BINARY)
    return format_of_suffix(name) or "csv"


def _refuse_foreign(name: str, start: bytes, kinds: dict[bytes, str]) -> None:
    for signature, verdict in kinds.items():
        if re.match(signature, start):
            raise DataError(f"{name}: this is {verdict}")


def _format_of_zip(path: Path, name: str) -> InputFormat:
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
    if "[Content_Types].xml" in members or "mimetype" in members:
        return "spreadsheet"
    if members and not any(member.endswith(".npy") for member in members):
        raise DataError(f"{name}: this is a ZIP archive that holds no NumPy array; unzip it first")
    return "npz"


def _has_hdf5_signature(path: Path) -> bool:
    """The signature follows a user block, if any, of 512 bytes times a power of two."""
    size, offset = path.stat().st_size, 0
    with path.open("rb") as stream:
        while offset < size:
            stream.seek(offset)
            if stream.read(8) == _HDF5_SIGNATURE:
                return True
            offset = max(512, 2 * offset)
    return False
