"""Saving a model and opening it."""

from dataclasses import replace
from pathlib import Path

from forest_density import __version__
from forest_density.fitting.model import Model
from forest_density.storage.archive import read_archive, with_arrays, without_arrays, write_archive
from forest_density.storage.model_record import model_from_record, model_to_record
from forest_density.storage.released.format_3 import read_released
from forest_density.support.errors import InputError, warn
from forest_density.support.files import PathLike
from forest_density.support.records import Record, require

FORMAT = "forest-density"
FORMAT_VERSION = 5  # `released` reads formats 1 to 3, and the density of format 4
MODEL_FILE = "model.npz"  # its name in a folder of results


def write_model(model: Model, path: PathLike) -> None:
    if model.contents is not None or not model.density.takes_intervals:
        warn("A kernel density, or a model of an earlier release, keeps rows. Share its file as you would the data.")
    if model.contents is not None:
        header, arrays = model.contents
    else:
        arrays, header = {}, {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": __version__}
        # JSON would turn an index among the keys of `bounds` into text.
        bounds = model.parameters.get("bounds")
        header["parameters"] = model.parameters | {"bounds": bounds and [[key, *ends] for key, ends in bounds.items()]}
        header |= without_arrays(model_to_record(model), arrays)
    write_archive(path, header, arrays)


def read_model(path: PathLike) -> Model:
    if not Path(path).is_file():
        raise InputError(f"There is no model file at {path}. Check the path.")
    try:
        header, arrays = read_archive(path)
        require(header["format"] == FORMAT, "header")
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {header['format_version']}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade forest-density to a newer version."
            )
        if header["format_version"] < 4:
            return read_released(header, arrays)
        model = model_from_record(Record(with_arrays(header, arrays)))
        return replace(model, contents=(header, arrays)) if header["format_version"] == 4 else model
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, json and NumPy each have several ways to say "damaged"
        raise InputError(
            f"{path} is damaged, or is not a forest-density model ({error}). Copy it again, or fit a new one."
        ) from error
