from pathlib import Path

import pytest

from fpm.cli.arguments import build_parser

NEEDED = "p.csv --life-table t.csv --event dead\n"


@pytest.fixture
def parse(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def parsed(text, *words, encoding="utf-8"):
        Path("job.txt").write_text(text, encoding=encoding)
        return vars(build_parser().parse_args(["analyse", *(words or ["@job.txt"])]))

    return parsed


def test_a_file_has_comments_quotes_and_several_words_on_a_line(parse):
    text = r"""
        # Last year's job
        C:\data\p.csv --life-table "my tables\t.csv"   # it's national
        --event dead --died 1,2 \
        --query "stage == '#1'" --by ward#2
    """
    typed = [r"C:\data\p.csv", "--life-table", r"my tables\t.csv", "--event", "dead"]
    typed += ["--died", "1,2", "--query", "stage == '#1'", "--by", "ward#2"]
    assert parse(text, encoding="utf-8-sig") == parse("", *typed)


@pytest.mark.parametrize("place", [0, 1, 3, 11])
def test_the_command_line_overrides_the_file_wherever_it_is_named(parse, place):
    text = NEEDED + "--df 3 --period 2001,2002 --out a --force --labels sex:1=M --labels x:1=A"
    words = [
        "q.csv",
        "--life-table",
        "u.csv",
        "--df",
        "4",
        "--period-years",
        "2003",
        "--labels",
        "sex:1=F",
        "--age",
        "a",
    ]
    given = parse(text, *words[:place], "@job.txt", *words[place:])
    assert (given["patients"], given["life_table"], given["df"]) == ("q.csv", ["u.csv"], 4)
    assert given["period_years"] == (2003, 2003) and "period" not in given
    assert dict(given["labels"]) == {"sex": {1: "F"}, "x": {1: "A"}}
    assert (given["event"], given["out"], given["force"]) == ("dead", "a", True)


def test_a_file_can_build_on_another(parse):
    Path("base.txt").write_text(NEEDED + "--df 2 --level 0.9")
    given = parse("--df 3 @base.txt")
    assert (given["df"], given["level"], given["patients"]) == (3, 0.9, "p.csv")


def test_a_value_that_begins_with_an_at_sign_is_no_file(parse):
    Path("@p.csv").touch()
    given = parse(NEEDED, "--by", "@ward", "--force", "@job.txt", "@p.csv")
    assert (given["by"], given["patients"]) == (["@ward"], "@p.csv")


@pytest.mark.parametrize(
    ("text", "encoding", "message"),
    [
        (NEEDED + "--query 'a", "utf-8", "line 2 of 'job.txt' has a quotation mark"),
        (NEEDED + "--standrad x", "utf-8", "--standrad (in 'job.txt'); did you mean --standard?"),
        ("@absent.txt", "utf-8", "cannot read the file of flags 'absent.txt'"),
        ("@./job.txt", "utf-8", "includes itself"),
        (NEEDED, "utf-16", "save it as text in UTF-8"),
        ("--event dead", "utf-8", "required: PATIENTS, --life-table"),
        (NEEDED + "--by sex stage", "utf-8", "unrecognized arguments: stage"),
    ],
)
def test_a_bad_file_gets_one_line(parse, capsys, text, encoding, message):
    with pytest.raises(SystemExit) as stop:
        parse(text, encoding=encoding)
    error = capsys.readouterr().err
    assert stop.value.code == 2 and message in error and error.count("\n") == 1
