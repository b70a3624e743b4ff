#!/usr/bin/env python3
"""Writes the points of the world's coastlines as S2 leaf cell ids, sorted and each once, in a SOSD file.

The points are those of GSHHG at full resolution: Wessel and Smith, "A global, self-consistent, hierarchical,
high-resolution shoreline database", J. Geophys. Res. 101(B4), 1996, under the LGPL. The paper's OSM keys are
cell ids of places too. Needs Debian's gmt-gshhg-full, and `pip install numpy netCDF4`.
"""

import argparse
from pathlib import Path

import netCDF4
import numpy as np

# S2's Hilbert curve: the place of each quarter of a cell in each orientation, and how that turns the curve.
PLACES = np.array([[0, 1, 3, 2], [0, 3, 1, 2], [2, 3, 1, 0], [2, 1, 3, 0]])
TURNS = np.array([1, 0, 0, 3])


def points(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes in radians. The file has each in 16 bits, from the south-west corner of its bin."""
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        degrees = file["Bin_size_in_minutes"][0] / 60
        columns = int(file["N_bins_in_360_longitude_range"][0])
        bin_of_segment = np.repeat(np.arange(len(file["N_segments_in_a_bin"])), file["N_segments_in_a_bin"][:])
        east, north = (
            file[f"Relative_{name}_from_SW_corner_of_bin"][:].astype(np.uint16) / 65535
            for name in ["longitude", "latitude"]
        )
        bins = np.repeat(bin_of_segment, np.diff(file["Id_of_first_point_in_a_segment"][:], append=len(east)))
    return np.radians((bins % columns + east) * degrees), np.radians(90 - (bins // columns + 1 - north) * degrees)


def cell_ids(longitudes: np.ndarray, latitudes: np.ndarray) -> np.ndarray:
    x, y, z = np.cos(latitudes) * np.cos(longitudes), np.cos(latitudes) * np.sin(longitudes), np.sin(latitudes)
    axis = np.abs([x, y, z]).argmax(axis=0)
    along = np.choose(axis, [x, y, z])
    face = axis + 3 * (along < 0)
    on_face = [np.choose(face, across) / along for across in ([y, -x, -x, z, z, -y], [z, z, -y, y, -x, -x])]
    i, j = (
        np.clip((0.5 + np.sign(uv) * (np.sqrt(1 + 3 * np.abs(uv)) - 1) / 2) * 2**30, 0, 2**30 - 1).astype(np.int64)
        for uv in on_face
    )
    ids, orientation = face.astype(np.uint64), face & 1
    for bit in range(29, -1, -1):
        place = PLACES[orientation, (i >> bit & 1) * 2 + (j >> bit & 1)]
        ids, orientation = ids << np.uint64(2) | place.astype(np.uint64), orientation ^ TURNS[place]
    return ids << np.uint64(1) | np.uint64(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="where coastline_uint64 is written")
    parser.add_argument("--source", type=Path, default=Path("/usr/share/gmt-gshhg/binned_GSHHS_f.nc"))
    options = parser.parse_args()
    keys = np.unique(cell_ids(*points(options.source)))
    options.folder.mkdir(parents=True, exist_ok=True)
    (options.folder / "coastline_uint64").write_bytes(len(keys).to_bytes(8, "little") + keys.astype("<u8").tobytes())
    print(f"{len(keys)} keys, from GSHHG by Paul Wessel and Walter H. F. Smith (LGPL)")


if __name__ == "__main__":
    main()
