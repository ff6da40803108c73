import shlex

import pytest

import fpm
from fpm.advice import Message, Option, advice
from fpm.cli import main
from fpm.cli.arguments import build_parser
from fpm.cli.spelling import in_flags
from fpm.cli.translate import read_settings


@pytest.mark.parametrize(
    ("keyword", "value"),
    [
        ("died", [1, 2]),
        ("died", ["Dead: cancer", "Dead: other"]),
        ("missing_values", [-1, -9]),
        ("missing_values", {"age": [998, 999], "size": [99]}),
        ("add_half", []),
        ("add_half", ["age", "year"]),
        ("period_years", (2016, 2018)),
        ("tvc", None),
        ("formula", "rcs(age, df=3) + I(age**2)"),
        ("given", 1.01),
        ("dayfirst", True),
        ("dayfirst", False),
        ("separator", "\t"),
        ("latest_year", {"birth": 2000, "exit": 2020}),
        ("reference_table_per", 1000),
    ],
)
def test_a_recommended_flag_can_be_pasted(keyword, value):
    typed = shlex.split(in_flags(Message(Option(keyword, value))))
    given = build_parser().parse_args(["analyse", "p", "--life-table", "t", "--event", "e", *typed])
    assert getattr(given, keyword) == value


def test_recommended_rows_of_a_life_table_can_be_pasted():
    where = {"name": "Korea, Republic of", "code": [1, 2]}
    typed = shlex.split(in_flags(advice("{table_where}", table_where=where)))
    needed = ["analyse", "p", "--life-table", "t", "--event", "e", "--age", "a"]
    given = vars(build_parser().parse_args([*needed, *typed]))
    assert read_settings(given).table.keywords == {"where": where}


def test_plain_text_is_never_rewritten():
    text = "Column 'df=3' has age=70 in rows where time=0."
    assert in_flags(text) == text


def test_a_keyword_without_a_flag_is_not_given_one():
    assert in_flags(advice("Use {over}.")) == "Use over= (in Python)."
    assert in_flags(advice("Use {max_age}.", max_age=99)) == "Use --table-max-age 99."


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        ("--scale hazzard", "--scale hazzard is not known. Did you mean 'hazard'?"),
        ("--time-unit weeks", "--time-unit weeks is not known."),
        ("--table-values qx", "--table-values qx is not known."),
        ("--table-age years", "no column 'years', which --table-age names."),
        ("--df-tvc 99", "--df-tvc must be a whole number from 1 to 30, not 99."),
        ("--max-time 3650", "--max-time must be a number above 0"),
        ("--times 3650", "--times must be years since diagnosis"),
        ("--formula age+", "--formula age+ is not a valid formula"),
        ("--formula rcs(age,df=0)", "In rcs(), df must be a whole number"),
        ("--period-years 2012,2010", "The last year must be a whole number from 2012 to 2259"),
    ],
)
def test_a_refused_value_is_named_by_its_flag(flags, error, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    patients, table = fpm.datasets.load_example(200)
    patients.to_csv("p.csv", index=False)
    table.to_frame().query("year == 2005").drop(columns="year").to_csv("t.csv", index=False)
    columns = "--diagnosis diagnosis --exit exit --event dead --age age"
    assert main(f"analyse p.csv --life-table t.csv {columns} {flags}".split()) == 1
    assert error in capsys.readouterr().err


def test_a_refused_value_is_a_keyword_in_python_and_is_no_remedy():
    with pytest.raises(fpm.FpmError, match=r"^name='icss' is not known\.") as refusal:
        fpm.Standard.named("icss")
    assert refusal.value.remedies == ()
