"""Tables as pandas, R, ENVI and Earth Engine write them, and as hands damage them."""

import numpy as np
import pandas as pd
import pytest

from retrieval import InputError
from retrieval.readers.tables import Hints, read_table

CENTRES = [492.4, 559.8, 664.6, 704.1, 864.7, 1613.7, 2202.4]
NAMES = ["north", "south", "east", "west", "middle"]
VALUES = np.random.default_rng(0).uniform(0.02, 0.5, (5, 7)).round(4)
WIDE = pd.DataFrame(VALUES, pd.Index(NAMES, name="plot"), CENTRES)
TALL = WIDE.T.rename_axis("wavelength")
LONG = WIDE.reset_index().melt("plot", var_name="wavelength", value_name="reflectance")
PLOTS = ["601", "602", "603", "604", "605"]


@pytest.fixture
def read(tmp_path):
    def read_text(text, hints=None):
        (tmp_path / "a.csv").write_text(text, "utf-8")
        return read_table(tmp_path / "a.csv", hints or Hints())

    return read_text


def write_table(frame):
    """R's: quoted words, spaces, and no heading over the row names."""
    return frame.rename(index=str, columns=str).to_csv(sep=" ", quoting=2, index_label=False)


def inserted(text, line, addition):
    parts = text.splitlines()
    return "\n".join([*parts[:line], addition, *parts[line:]])


ENVI = "ENVI ASCII Plot File [Mon Jun 12 10:00:00 2023]\nColumn 1: X Axis\n" + "".join(
    f"Column {n}: {name}~~{n}##255,0,0\n" for n, name in enumerate(NAMES, 2)
)
LAYOUTS = {
    "index": WIDE.reset_index().to_csv(),
    "index of columns": TALL.reset_index().to_csv(),
    "index of decimals": TALL.reset_index().rename(index=float).to_csv(),
    "units": inserted(WIDE.to_csv(), 1, ",-" * 7),
    "units in long": inserted(LONG.to_csv(index=False), 1, ",nm,(-)"),
    "two indices": TALL.reset_index().reset_index(names="Unnamed: 0").to_csv(),
    "transposed": WIDE.T.to_csv(),
    "transposed with index": WIDE.reset_index().T.to_csv(),
    "write.table": write_table(WIDE.reset_index()),
    "write.table with row names": write_table(WIDE.add_prefix("X")),
    "write.table of columns": write_table(TALL.reset_index()),
    "write.table transposed": write_table(TALL),
    "write.csv2": TALL.reset_index().to_csv(sep=";", decimal=","),
    "band numbers": TALL.reset_index().set_axis([f"B{n}" for n in range(1, 8)]).to_csv(),
    "long": LONG.to_csv(index=False),
    "long by plot": LONG.sort_values("plot", key=lambda c: c.map(NAMES.index)).to_csv(),
    "long in R": write_table(LONG.set_axis(["plot", "name", "value"], axis=1)),
    "long with more": LONG.assign(sd=LONG.index / 999, site="A", band=LONG.index // 5).to_csv(),
    "melted": WIDE.assign(sun_zenith=30).reset_index().melt("plot").to_csv(),
    "ENVI": ENVI + TALL.to_csv(sep=" ", header=False),
    "comment": inserted(WIDE.to_csv(), 2, "# removed, cloudy"),
    "comment on bands": "# bands, 400, 500, 700, 900\n" + WIDE.to_csv(),
    "comment in columns": inserted(TALL.to_csv(), 3, "# new detector, 2"),
    "comment after a row": WIDE.to_csv(sep=" ").replace("\nsouth", " # wet soil\nsouth"),
    "commented header": "# " + TALL.to_csv(sep=" "),
    "thousands": TALL.rename(index="{:,}".format).to_csv(),
    "thousands in a header": WIDE.rename(columns="{:,} nm".format).to_csv(),
    "open quote": WIDE.to_csv().replace("south", '"south'),
    "two open quotes": WIDE.to_csv().replace("south", '"south').replace("west", '"west'),
    "open quote in columns": TALL.to_csv().replace("south", '"south'),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_every_row_and_band(read, layout):
    table = read(LAYOUTS[layout])
    assert table.bands.wavelengths.value.tolist() == CENTRES
    np.testing.assert_array_equal(table.values, VALUES)
    assert NAMES in [list(column) for column in table.others]


@pytest.mark.parametrize("corner", [None, "plot"])
@pytest.mark.parametrize("transposed", [False, True])
def test_numbered_plots_are_no_bands(read, corner, transposed):
    frame = WIDE.set_axis(PLOTS)
    table = read((frame.T if transposed else frame).rename_axis(corner).to_csv())
    np.testing.assert_array_equal(table.values, VALUES)
    assert list(table.others[0]) == PLOTS


@pytest.mark.parametrize("transposed", [False, True])
def test_names_that_hold_band_names_are_no_bands(read, transposed):
    names = [f"{site}_B{n}_leaf" for site in ("oak", "elm") for n in range(2, 7)]
    frame = pd.concat([WIDE, WIDE]).set_axis(names).rename_axis("id")
    table = read((frame.T.rename_axis("id") if transposed else frame).to_csv())
    assert (table.values.shape, list(table.others[0])) == ((10, 7), names)


def test_whole_thousands_follow_the_other_labels(read):
    for labels in ('490,560,665,"1,610"', '"0,490","0,560","0,665","1,610"'):
        table = read(f"plot,{labels}\na,0.02,0.05,0.03,0.2\n")
        assert table.bands.wavelengths.value.tolist() == [490, 560, 665, 1610]


WIDTHS = [66, 36, 31, 15, 21, 91, 175]


@pytest.mark.parametrize(
    "text",
    [
        TALL.assign(fwhm=WIDTHS).to_csv(),
        TALL.assign(**{"FWHM (nm)": WIDTHS}).T.to_csv(),
        TALL.assign(fwhm=np.divide(WIDTHS, 1000)).rename(index=lambda nm: nm / 1000).to_csv(),
        LONG.assign(fwhm=np.repeat(WIDTHS, 5)).to_csv(),
    ],
    ids=["column", "row", "micrometres", "long"],
)
def test_fwhm_gives_the_widths(read, text):
    table = read(text)
    np.testing.assert_array_equal(table.values, VALUES)
    np.testing.assert_allclose(table.bands.fwhm, WIDTHS)


@pytest.mark.parametrize("frame", [WIDE, TALL, LONG], ids=["wide", "tall", "long"])
def test_a_bad_cell_costs_only_itself(read, frame):
    table = read(frame.to_csv().replace(str(VALUES[1, 2]), "#VALUE!"))
    np.testing.assert_array_equal(table.values, np.where(VALUES[1, 2] == VALUES, np.nan, VALUES))
    assert "'#VALUE!'" in table.assumptions[-1]


@pytest.mark.parametrize("band", [0, 2, 6])
@pytest.mark.parametrize("label", ["#REF!", "NA", ""])
def test_a_bad_label_costs_only_its_band(read, band, label):
    table = read(TALL.to_csv().replace(str(CENTRES[band]), label))
    np.testing.assert_array_equal(table.values, np.delete(VALUES, band, axis=1))
    assert repr(label) in table.assumptions[0]


@pytest.mark.parametrize("layout", ["unnamed rows", "last column"])
def test_an_empty_spectrum_keeps_its_place(read, layout):
    frame = WIDE.copy()
    frame.iloc[2 if layout == "unnamed rows" else -1] = np.nan
    text = frame.to_csv(index=False) if layout == "unnamed rows" else frame.T.to_csv()
    np.testing.assert_array_equal(read(text).values, frame)


def test_a_line_break_in_a_cell_is_no_open_quote(read):
    notes = ["", 'wet,\n5" deep\n', "", "dry", ""]
    table = read(WIDE.assign(note=notes).to_csv())
    assert (list(table.others[1]), table.assumptions) == ([note.strip() for note in notes], [])


def test_long_spectra_that_nothing_names_are_refused(read):
    with pytest.raises(InputError, match="its own name"):
        read(LONG.drop(columns="plot").to_csv())


@pytest.mark.parametrize(
    "bands",
    [["B2", "B3", "B4", "B8A", "B11"], ["blue", "green", "red", "nir08", "rededge1"]],
)
@pytest.mark.parametrize(
    "prefix", ["MEAN_INCIDENCE_ZENITH_ANGLE_", "SOLAR_IRRADIANCE_", "QA_", "view_azimuth_"]
)
def test_properties_of_bands_are_no_bands(read, bands, prefix):
    properties = [f"{prefix}B{n}" for n in range(2, 7)]
    table = read(
        pd.DataFrame(np.hstack([VALUES[:, 2:], VALUES[:, :5]]), None, properties + bands).to_csv(
            index=False
        )
    )
    assert (table.bands.names, table.other_names) == (bands, properties)
    np.testing.assert_array_equal(table.values, VALUES[:, :5])
