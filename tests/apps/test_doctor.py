from tests.harness import findfix


def test_it_says_what_is_missing_and_that_moos_is_optional(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert findfix("doctor") == 0
    assert "missing  MOOS-IvP: MOOSDB, pAntler" in capsys.readouterr().out
    assert findfix("run", "mag_search", "--moos", "--headless", "--out", tmp_path) == 2
    assert "not on PATH: pAntler" in capsys.readouterr().err


def test_it_builds_the_plug_in_and_names_a_missing_compiler(
    moos_ivp, capsys, monkeypatch, tmp_path
):
    monkeypatch.setenv("HOME", str(tmp_path))
    with monkeypatch.context() as broken:
        broken.setenv("CXX", "no-such-compiler")
        findfix("doctor")
    assert "no C++ compiler named no-such-compiler" in capsys.readouterr().out
    findfix("doctor")
    assert list(tmp_path.glob(".cache/findfix/behaviors/libBHV_Python.*"))
