import datetime
import subprocess
import sys
import zipfile

import openpyxl
import pytest

from findfix.errors import InputError
from findfix.readers.opening import ReadOptions, read_survey

NAMES = ["utc_date", "utc_time", "lat", "lon", "field"]
SHEET = "xl/worksheets/sheet1.xml"
CAPPED = """
import resource, sys
from findfix.apps.cli import main
import findfix.apps.commands.inspect, openpyxl
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + (400 << 20),) * 2)
sys.exit(main(["inspect", sys.argv[1]]))
"""


@pytest.fixture
def path(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Towed at 4 knots"])
    for lane, day in enumerate(["29.07.25", datetime.date(2025, 7, 29)]):
        sheet = book.create_sheet(f"L{lane}")
        sheet.append(NAMES)
        for step in range(3):
            sheet.append([day, datetime.time(5, lane, step), 69 + step / 1e5, 169, 57_000 + step])
    book.save(tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


def replace_part(path, name, blocks):
    with zipfile.ZipFile(path) as old:
        parts = {one: old.read(one) for one in old.namelist() if one != name}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for one, content in parts.items():
            new.writestr(one, content)
        with new.open(name, "w") as part:
            for block in blocks:
                part.write(block)


def sheet_of(*rows):
    space = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    return [b'<worksheet xmlns="%s"><sheetData>' % space, *rows, b"</sheetData></worksheet>"]


def test_each_sheet_is_read_with_its_dates_as_text_or_as_cells(path):
    record = read_survey(path)
    start_s = datetime.datetime(2025, 7, 29, 5, tzinfo=datetime.timezone.utc).timestamp()
    assert (record.time_s - start_s).tolist() == [0, 1, 2, 60, 61, 62]
    assert read_survey(path, ReadOptions(sheets=["L1"])).time_s[0] == start_s + 60
    with pytest.raises(InputError, match="no sheet L7"):
        read_survey(path, ReadOptions(sheets=["L7"]))


ENTITIES = b"".join(b'<!ENTITY e%d "%s">' % (n + 1, b"&e%d;" % n * 10) for n in range(9))
HOSTILE = {
    "its sheets unpack": (SHEET, sheet_of(*[b"<row/>" * 180_000] * 520)),
    "its text unpacks": ("xl/sharedStrings.xml", [b"<si><t>a</t></si>" * 65_000] * 70),
    "one row of": (SHEET, sheet_of(b"<row>", *[b"<c><v>1</v></c>" * 70_000] * 100, b"</row>")),
    "styles.xml unpacks": ("xl/styles.xml", [b"<xf/>" * 220_000] * 100),
    "over 1,048,576 rows": (SHEET, sheet_of(b'<row r="2000000000"><c><v>1</v></c></row>')),
    "cannot be read": (
        SHEET,
        [b'<!DOCTYPE a [<!ENTITY e0 "ha">%s]>' % ENTITIES, *sheet_of(b"<row><c>&e9;</c></row>")],
    ),
}


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
@pytest.mark.parametrize("cause", HOSTILE)
def test_a_small_file_that_unpacks_hugely_is_refused_under_a_memory_cap(path, cause):
    replace_part(path, *HOSTILE[cause])
    done = subprocess.run([sys.executable, "-c", CAPPED, path], capture_output=True, text=True)
    assert done.returncode == 2
    assert cause in done.stderr
    assert "MemoryError" not in done.stderr
