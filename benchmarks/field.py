"""The defaults against measured plots and measured soils, beside a plain look-up table."""

import numpy as np

from retrieval.config import load_config
from retrieval.field import Pairs, score
from retrieval.readers.tables import read_records
from retrieval.scene import open_table

from . import _harness as harness
from ._harness import Results, print_header, print_row
from ._peers import LookUpTable

# SPARC's file has no angles; its campaign's sun stood at about 25 degrees.
SETS = {
    "SPARC": ("field/sparc_barrax.csv", 25.0, ("lai", "cab")),
    "Swiss wheat": ("field/swiss_wheat.csv", None, ("lai",)),
}
SOILS = ("model/dataSpec_SOIL_atbd_v2.txt", "model/dataSpec_SOIL_atbd_v3_ossl.txt")


def describe(results: Results, name: str, truth: np.ndarray) -> str:
    found = score(Pairs(truth, *(results[f"{name}_{each}"] for each in ("mean", "q05", "q95"))))
    assert not found.without_result
    return f"{found.rmse:.3g}, {found.bias:+.2f}, {found.coverage:.0%}, {found.interval_width:.3g}"


def field_plots() -> None:
    print("RMSE, bias, coverage of 90% intervals, and their mean width")
    print_header(["Data", "Plots", "nn-ais", "Look-up table"])
    for title, (file, sun_zenith, names) in SETS.items():
        config, path = load_config(sun_zenith=sun_zenith), harness.data_file(file)
        table, measured = open_table(path, config), read_records(path)
        inverter, count = harness.make_inverter(table.bands, config), len(table.angles)
        layers = inverter.invert(
            table.reflectance, table.angles, np.zeros(count, bool), np.arange(count)
        )
        ours, suns = harness.named_layers(inverter, layers), table.angles[:, 0].round()
        looked_up: Results = {}
        for sun in np.unique(suns):
            for key, values in (
                LookUpTable.build(inverter, sun).invert(table.reflectance[suns == sun]).items()
            ):
                looked_up.setdefault(key, np.empty(count))[suns == sun] = values
        for name in names:
            truth = measured.numbers(f"field_{name}")
            print_row(
                f"{title}, {name}",
                count,
                describe(ours, name, truth),
                describe(looked_up, name, truth),
            )


def canopies_over_measured_soils(settings: dict[str, object], repeats: int) -> list[str]:
    """Sparse canopies from the prosail package, over soils that the model has never seen."""
    import prosail

    soils = np.hstack([np.loadtxt(harness.data_file(name), skiprows=1)[:, 1:] for name in SOILS]).T
    bands, random = harness.real_scene(harness.MOSAIC).bands, np.random.default_rng(0)
    inverter = harness.make_inverter(bands, load_config(settings, min_ndvi=-1))
    truth = inverter.prior.sample(20 * repeats * len(soils), random)
    truth = truth[truth[:, 7] < 1.5][: repeats * len(soils)]
    spectra = [
        prosail.run_prosail(
            *(n, cab, car, cbrown, cw, cm, lai, ala, hspot, harness.SUN_ZENITH, 0, 0),
            ant=ant,
            prospect_version="D",
            rsoil0=np.clip(soils[row % len(soils)], 0, 1),
        )
        for row, (n, cab, car, ant, cbrown, cw, cm, lai, ala, hspot, _, _) in enumerate(truth)
    ]
    noisy = bands.resample(spectra) + random.normal(0, 0.003, (len(truth), len(bands)))
    results = harness.invert_spectra(inverter, noisy)
    return [describe(results, "lai", truth[:, 7]), describe(results, "cab", truth[:, 1])]


def main() -> None:
    repeats = 2 if harness.is_quick(__doc__) else 10
    field_plots()
    print_header(["LAI below 1.5 over 54 measured soils", "Soil", "lai", "cab"])
    small = {"model_absolute": 0.003, "model_relative": 0.02}
    for errors, noise in (("default errors", {}), ("small model errors", small)):
        for soil in ("flexible", "dry-wet"):
            settings: dict[str, object] = {
                "model": {"soil": soil, "diffuse_fraction": 0},
                "noise": noise,
            }
            print_row(errors, soil, *canopies_over_measured_soils(settings, repeats))


if __name__ == "__main__":
    main()
