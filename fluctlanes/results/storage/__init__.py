"""Results as netCDF files, and how any file is written without loss."""

from .disk import Occupied, PathLike, atomic, check_replaceable, check_writable, occupied
from .netcdf import decode, encode, load, netcdf_formats, netcdf_path, replaceable, save
from .rescue import Format, rescued, spare_places

__all__ = [
    "Format",
    "Occupied",
    "PathLike",
    "atomic",
    "check_replaceable",
    "check_writable",
    "decode",
    "encode",
    "load",
    "netcdf_formats",
    "netcdf_path",
    "occupied",
    "replaceable",
    "rescued",
    "save",
    "spare_places",
]
