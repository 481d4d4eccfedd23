"""The layouts of archives and of vector sensors."""

import datetime

import numpy as np
import pytest

from findfix.errors import InputError
from findfix.readers import delimited
from findfix.readers.opening import ReadOptions, read_survey

DEFINITION = """DEFN   ST=RECD,RT=COMM;RT:A4;COMMENTS:A76
DEFN001ST=RECORD,RT=DATA;RT:A4;LINE:I5
DEFN 2 ST=RECD,RT=;EAST_MGA:f9.2:UNIT=METRES,NAME=Easting;NORTH_MGA:F10.2:UNIT=METRES
DEFN 3 ST=RECD,RT=;SPECTRUM:3I4
DEFN 4 ST=RECD,RT=;MAGUNCMP:F10.3:NULL=-1234.5:UNIT=nT:NAME=raw_mag
DEFN 5 ST=RECD,RT=;RAD_ALT:F6.1:UNIT=feet,NULL=-99.9,Radar altimeter; unfiltered
DEFN 6 ST=RECD,RT=;END DEFN
DEFN 1 ST=RECD,RT=PROJ;RT:A4;COORDSYS:A40
"""


def write_gdf2(folder, separator="", prefix=""):
    rows = ["COMM A survey of 2009"]
    for at in range(30):
        field_nt = -1234.5 if at == 4 else 58_000 + at
        cells = ["10010", "540024.19", f"{6_201_024 + at:.2f}", "   1", "1000", "  12"]
        rows.append(prefix + separator.join([*cells, f"{field_nt:10.3f}", " 100.0"]))
    (folder / "a.dat").write_text("\n".join(rows) + "\n")
    (folder / "a.dfn").write_text(DEFINITION)


@pytest.mark.parametrize(
    ("name", "separator", "prefix"),
    [("a.dat", "", ""), ("a.dfn", "", "DATA"), ("a.dfn", "\t", ""), ("a.dat", "  ", "")],
)
@pytest.mark.parametrize("is_large", [False, True])
def test_gdf2_is_read_as_defined(tmp_path, monkeypatch, name, separator, prefix, is_large):
    if is_large:
        monkeypatch.setattr(delimited, "_MOST_KEPT_BYTES", 0)
    write_gdf2(tmp_path, separator, prefix)
    record = read_survey(tmp_path / name)
    assert record.field_nt[3:6] == pytest.approx([58_003, np.nan, 58_005], nan_ok=True)
    assert (record.east_m[0], record.north_m[-1]) == (540_024.19, 6_201_053)
    assert record.altitude_m == pytest.approx(30.48)
    assert [line.name for line in record.lines] == ["10010"]


def test_a_gdf2_field_is_chosen_by_its_own_name(tmp_path):
    write_gdf2(tmp_path)
    record = read_survey(tmp_path / "a.dat", ReadOptions({"field_nt": "MAGUNCMP"}))
    assert record.field_nt[0] == 58_000


def test_a_definition_that_is_alone_or_damaged_is_refused(tmp_path):
    write_gdf2(tmp_path)
    (tmp_path / "a.dfn").write_text(DEFINITION.replace("3I4", "three"))
    with pytest.raises(InputError, match=r"a\.dfn:4: expected NAME:FORMAT"):
        read_survey(tmp_path / "a.dat")
    (tmp_path / "a.dat").unlink()
    with pytest.raises(InputError, match=r"needs a\.dat beside it"):
        read_survey(tmp_path / "a.dfn")


def test_mgd77t_needs_no_heading_and_its_zone_codes_and_short_records_are_honoured(tmp_path):
    rows = []
    for at in range(30):
        cells = ["V1", "-2", "19720530", f"{1159 + at / 3 + 40 * (at > 2):.4f}"]
        cells += [f"{52 + at / 1e3}", "2.5", "1", "", "", "40", "", "", "", "", f"{49_000 + at}"]
        rows.append("\t".join(cells + ["", "", "", "6", "4" if at == 7 else "1"] * (at < 20)))
    (tmp_path / "a.m77t").write_text("\n".join(rows))
    record = read_survey(tmp_path / "a.m77t")
    start = datetime.datetime(1972, 5, 30, 9, 59, tzinfo=datetime.timezone.utc)
    assert record.time_s - start.timestamp() == pytest.approx(20 * np.arange(30), abs=0.01)
    assert record.field_nt[[6, 7, 29]] == pytest.approx([49_006, np.nan, 49_029], nan_ok=True)
    assert record.altitude_m[[0, 29]].tolist() == [34, 40]
    with pytest.raises(InputError, match="and no FREEAIR"):
        read_survey(tmp_path / "a.m77t", ReadOptions({"field_nt": "freeair"}))


@pytest.mark.parametrize(
    ("names", "given"),
    [
        ("Flux X1 (T),Flux Y1 (T),Flux Z1 (T)", {}),
        ("u,v,w", {"field_nt": "u+v+w"}),
        ("u,v,w", {"field_nt": "6+7+8"}),
    ],
)
def test_a_vector_in_tesla_is_read_and_not_the_compass_before_it(tmp_path, names, given):
    rows = (f"0,{at},1e-5,2e-5,{4e-5 + at * 1e-7},0,3e-5,{4e-5 + at * 1e-9}" for at in range(30))
    header = f"east_m,north_m,IMU Mag X,IMU Mag Y,IMU Mag Z,{names}"
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]))
    record = read_survey(tmp_path / "a.csv", ReadOptions(given))
    assert record.field_nt == pytest.approx(np.hypot(30_000, 40_000 + np.arange(30)))
