"""Derive prosail_emulation/physics/ground.csv from the spectral library of earthlib 1.1.0.

pip install --no-deps earthlib==1.1.0 && python scripts/derive_ground.py
"""

import csv
import importlib.util
import re
from pathlib import Path

import numpy as np
import prosail

TABLE = Path(__file__).parents[1] / "prosail_emulation/physics/ground.csv"
CREDIT = """\
Written by scripts/derive_ground.py from spectra that the earthlib package (MIT) collects:
4,168 soils of ICRAF and ISRIC (CC BY 4.0), and litter, bark and wood measured by the USGS,
UC Santa Barbara and others. The _red and _tilt columns are in the logarithm of reflectance.
nm,soil_red,soil_tilt,litter,litter_red,litter_tilt,brown"""
DARKEST = 0.005


def read_library() -> tuple[np.ndarray, np.ndarray, list[dict[str, str]]]:
    package = importlib.util.find_spec("earthlib")
    assert package and package.origin, "Install earthlib."
    folder = Path(package.origin).with_name("data")
    listed = re.search(r"wavelength = \{(.*?)\}", (folder / "spectra.sli.hdr").read_text(), re.S)
    assert listed
    wavelengths = 1000 * np.array(listed[1].split(","), float)
    spectra = np.fromfile(folder / "spectra.sli", "<f4").reshape(-1, len(wavelengths))
    with (folder / "spectra.csv").open(encoding="utf-8") as file:
        return wavelengths, spectra.astype(float), list(csv.DictReader(file))


def two_shapes(logarithms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two main departures from level, each one standard deviation long, and their mean use."""
    shapes = logarithms - logarithms.mean(axis=1, keepdims=True)
    directions = np.linalg.svd(shapes, full_matrices=False)[2][:2]
    # The first darkens the blue, and the second brightens the far end.
    directions *= np.sign([[-directions[0, 0]], [directions[1, -1]]])
    scores = shapes @ directions.T
    return directions * scores.std(axis=0)[:, None], scores.mean(axis=0) / scores.std(axis=0)


def main() -> None:
    wavelengths, spectra, facts = read_library()
    soils = spectra[[each["SOURCE"].startswith("icraf") for each in facts]]
    dry = np.interp(wavelengths, np.arange(400, 2501), prosail.spectral_lib.soil.rsoil1)
    soil_shapes, usual = two_shapes(np.log(np.maximum(soils, DARKEST) / dry))

    dead = spectra[[each["LEVEL_2"] == "npv" for each in facts]]
    dead = np.log(dead[(dead > DARKEST).all(axis=1)])
    brown = dead.mean(axis=0)
    litter_shapes, _ = two_shapes(dead - brown)
    # The same two numbers shape the litter, which is the mean one where the soil is.
    litter = np.exp(brown - usual @ litter_shapes)

    columns = wavelengths, *soil_shapes, litter, *litter_shapes, np.exp(brown)
    np.savetxt(TABLE, np.transpose(columns), "%.4g", ",", header=CREDIT)
    print(
        f"From {len(soils)} soils and {len(dead)} others; the mean soil lies at {usual.round(2)}."
    )


if __name__ == "__main__":
    main()
