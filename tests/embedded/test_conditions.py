import pytest

from findfix.embedded.conditions import Condition

KNOWN = {"DEPLOY": "true", "MODE": "ACTIVE:SURVEY", "DEPTH": 5.0, "LIMIT": "7"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("DEPLOY=true", True),
        ("DEPLOY = TRUE", False),
        ('DEPLOY != "false"', True),
        ("MODE == SURVEY", True),
        ("MODE == SURV", False),
        ("MODE = SURVEY", False),
        ("DEPTH < 10", True),
        ("DEPTH >= $(LIMIT)", False),
        ("UNSET != true", False),
        ("!(UNSET = true)", True),
        ("(DEPTH > 9) or ((DEPLOY = true) and (DEPTH = 5))", True),
    ],
)
def test_conditions_mean_what_they_do_in_the_helm(text, expected):
    assert Condition(text).holds(KNOWN) is expected


@pytest.mark.parametrize(
    "text", ["", "DEPLOY", "(A = 1", "A = 1)", 'A = "x', "(A=1) and (B=1) or (C=1)", "(" * 9999]
)
def test_a_bad_condition_is_refused(text):
    with pytest.raises(ValueError, match="bad condition"):
        Condition(text)
