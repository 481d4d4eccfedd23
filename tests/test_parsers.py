"""Every parser gives a result or a clear error for damaged input. FINDFIX_FUZZ=N tries harder."""

import contextlib
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from findfix.devices import hydrophone, mfam, micromodem, recon
from findfix.devices.modem_driver import ModemDriver, ModemSettings
from findfix.embedded.conditions import Condition
from findfix.errors import InputError
from findfix.files import text
from findfix.helm.bhv_file import BehaviorFile
from findfix.launch.folder import find_mission
from findfix.magnetics.placing.calibration import Calibration
from findfix.messages.message import Message
from findfix.moos import wire
from findfix.moos.mission_file import MissionFile
from findfix.moos.registry import APPS
from findfix.params import Setting, configure, parameters
from findfix.readers.base_station import read_base
from findfix.readers.iaga import read_iaga
from findfix.readers.known_items import read_known_items
from findfix.readers.opening import read_survey
from findfix.report.run_results import RunResults
from findfix.team.mailbox import Mailbox
from findfix.team.packing import Carried
from tests.team.fleet import TASK, task

TESTS = Path(__file__).parent
EXAMPLES = int(os.environ.get("FINDFIX_FUZZ", 60))
PIECES = [b"nan", b"inf", b"1e999", b"-1", b"0", b"9" * 400, b"\0", b"\xff", b"\n", b"\r", b'"']
PIECES += [bytes([mark]) for mark in b",;:=#*${}()|/\\ .-"]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 9999), st.integers(0, 12), st.sampled_from(PIECES) | st.binary(max_size=4)
    ),
    max_size=5,
)
MAILED = Mailbox(1, [1, 2], [Carried.parse(TASK)], 64, True)
MAILED.add("TEAM_TASK", task(1), 0)
FIX = b"$GPRMC,051001.00,A,3300.1,S,11700.0,W,3,1,020321"


def mission(path):
    file = MissionFile(path)
    for launch in file.launches if file.globals else ():
        if app := APPS.get(launch.program):
            configure(app.config_class, file.settings_for(launch.alias, app.config_class), "app")


def behaviours(path):
    for block in BehaviorFile(path).python_blocks:
        configure(block.load_class().config_class, block.class_settings, block.name)


def recon_state(raw):
    recon.decode_state(recon.unframe(recon.frame(raw.decode("ascii"))))


def modem(raw):
    lines = raw.decode("ascii").split("\n")
    stream = b"".join(micromodem.frame(line) for line in lines if line)
    ModemDriver(ModemSettings(modem_id=1), lambda _: None).feed(stream + raw, 0.0)


FILES = {
    "mission": (mission, (find_mission("mag_team") / "lead.moos").read_bytes()),
    "behaviours": (behaviours, (find_mission("mag_team") / "partner2.bhv").read_bytes()),
    "bob": (read_survey, (TESTS / "readers/forms/bob.csv").read_bytes()),
    "sealink": (read_survey, (TESTS / "readers/forms/sealink.xyz").read_bytes()),
    "table": (read_survey, b"t;x;y;zone;mag\n" + b"1,5;2;3;50S;46000,5\n" * 3),
    "g858": (
        read_survey,
        b"0 5.1 5.2 10:00:01.0 1/2/20 0\n" * 3 + b"3 1 2 10:00:00 1/2/20 1 1\n" * 2,
    ),
    "g882": (read_survey, (FIX + b"\n$ 50000.125,1234\n") * 3 + FIX.replace(b"01.", b"02.")),
    "explorer": (read_survey, (FIX + b"\n*21.061/05:10:01.0 F:50000.1 D:4.0m A:6.1m\n") * 3),
    "dev kit": (
        read_survey,
        b"PPS: 1, 7, Tue Mar  2 05:10:00 2021\n" + FIX + b"\n7,1,4,4,5.0,0,5.2,0,1" * 4,
    ),
    "g858 with gps": (
        read_survey,
        b"0 5.1 5.2 10:00:01.0 1/2/20 0\n" * 3 + b"21 %s 10:00:00 1/2/20\n" % FIX * 2,
    ),
    "hypack": (
        read_survey,
        b'FTP NEW 2\nDEV 0 4 "GPS"\nELL WGS-84 6378137.0 298.2\nPRO TME 9 0.9996 0 0 0 500000 0\n'
        b"OFF 1 1 -9 0\nTND 1:00:00 06/15/2024\nEOH\nPOS 0 1 5 6\nRAW 0 1 4 433000 101200\n"
        b"EC1 1 1.5 47000.2\nEC1 1 1.6 47000.1\nPOS 0 2 5 7\n",
    ),
    "logger": (
        read_survey,
        b"A title\nDate\tTime\tFish Lat\tFish Lon\tMag 1\tMag 2\tValid\tSignal\tAlt (ft)\n"
        + b"06/15/24\t100001.5\t4330.01\t1012.02\t47000.1\t47001.2\t1\t900\t12\n" * 3,
    ),
    "iaga": (
        read_iaga,
        b" Format IAGA-2002 |\nDATE TIME DOY XH XF |\n2020-01-01 00:00:00.0 1 2 3\n",
    ),
    "base": (read_base, b"Date,Time,Base (nT),sq\n" + b"2020-01-01,00:00:01,47000.1,99\n" * 3),
    "known items": (read_known_items, b"name;lat;lon;x;y\nA;54 01.5 N;7,2;1;2\n" * 2),
    "known GeoJSON": (
        read_known_items,
        b'{"type":"FeatureCollection","crs":{"properties":{"name":"EPSG:32632"}},"features":'
        b'[{"geometry":{"type":"Point","coordinates":[5e5,6e6]},"properties":{"id":1}}]}',
    ),
    "calibration": (Calibration.load, (TESTS / "formats/calibration_1.json").read_bytes()),
    "alog": (
        lambda path: RunResults([path], None, with_others=True),
        b"%% LOGSTART 5\n1.0 NAV_LAT a 3\n1.0 NAV_LONG a 4\n"
        b"2.0 NODE_REPORT a NAME=b,X=1,Y=2,LAT=3,LON=4\n",
    ),
}
STREAMS = {
    "condition": (
        lambda raw: Condition(raw.decode()).holds({"A": 1.0}),
        b'(A >= 1) and !(B = "x y")',
    ),
    "recon": (
        recon_state,
        b"S,T10:00:00.0,LAT32N52.02,LON117W15.42,D1,DG1,A3,P0,R0,TR9,TRG9,V1,H2,HR0,HG0,M0D,l1",
    ),
    "mfam": (
        lambda raw: mfam.Decoder().feed(raw),
        mfam.encode_blocks(mfam.Samples(0, np.full((160, 2), 5e4))),
    ),
    "nmea": (
        modem,
        b"CARXD,2,0,0,1,AB\nCARDP,1,0,1,0,0,1;1;AB;,\nCADRQ,1,1,0,0,64,1\nCACST,8,0,1.5"
        + b",3" * 31,
    ),
    "acoustic": (
        lambda raw: Mailbox(2, [1, 2], [Carried.parse(TASK)], 64, True).receive(raw, 0),
        MAILED.packet(1, 0)[0],
    ),
    "hydrophone": (
        lambda raw: hydrophone.Decoder().feed(raw),
        hydrophone.encode_block(hydrophone.Audio(96_000, 0, 1.0, np.zeros(20))),
    ),
    "wire": (
        lambda raw: wire.PacketReader().feed(raw),
        wire.encode_packet([wire.Envelope(b"N", Message("A", "b", 1.0))] * 2),
    ),
}
fuzzed = settings(
    max_examples=EXAMPLES,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)


def damaged(raw, edits):
    for place, length, piece in edits:
        at = place * len(raw) // 10_000
        raw = raw[:at] + piece + raw[at + length :]
    return raw


@pytest.mark.long
@pytest.mark.parametrize("name", FILES)
@fuzzed
@given(edits=EDITS)
def test_files(tmp_path, name, edits):
    read, sample = FILES[name]
    (tmp_path / "a").write_bytes(damaged(sample, edits))
    with contextlib.suppress(InputError) if edits else contextlib.nullcontext():
        read(tmp_path / "a")


@pytest.mark.parametrize("name", STREAMS)
@fuzzed
@given(edits=EDITS)
def test_streams(name, edits):
    parse, sample = STREAMS[name]
    with contextlib.suppress(ValueError) if edits else contextlib.nullcontext():
        parse(damaged(sample, edits))


@fuzzed
@given(edits=EDITS)
def test_every_key_of_every_app(edits):
    for app in APPS.values():
        keys = parameters(app.config_class).values()
        texts = ((key.name, key.example or key.default_text or "") for key in keys)
        lines = [
            Setting(name, damaged(text.encode(), edits).decode("latin-1")) for name, text in texts
        ]
        with contextlib.suppress(InputError):
            configure(app.config_class, lines, "app")


def test_limits_are_refused_by_name(tmp_path, monkeypatch):
    (tmp_path / "a").write_text("x,y,mag\n" + "1" * (text.MAX_LINE_LETTERS + 1))
    with pytest.raises(InputError, match="a line is over 1,000,000"):
        read_survey(tmp_path / "a")
    monkeypatch.setattr(text, "MAX_WHOLE_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="the file is over"):
        MissionFile(tmp_path / "a")
    with pytest.raises(ValueError, match="nested more than 50"):
        Condition("(" * 9999 + "A = 1")
    with pytest.raises(InputError, match="above the most allowed"):
        configure(APPS["pPhaseNav"].config_class, [Setting("particles", "1e9")], "")
