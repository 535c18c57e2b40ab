"""Results as netCDF files, and how any file is written without loss."""

from .disk import Occupied, PathLike, as_path, atomic, check_replaceable, check_writable, occupied
from .netcdf import decode, encode, load, netcdf_path, replaceable, save

__all__ = [
    "Occupied",
    "PathLike",
    "as_path",
    "atomic",
    "check_replaceable",
    "check_writable",
    "decode",
    "encode",
    "load",
    "netcdf_path",
    "occupied",
    "replaceable",
    "save",
]
