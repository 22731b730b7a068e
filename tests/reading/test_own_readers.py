"""Each format is read by its own rules, and what the user names beats every guess."""

import json

import pytest

from cirheston_cli import InputError, Study, load_study
from tests.support.commands import SAMPLES, refusal, run, table, words, write

CAMEL = SAMPLES / "camel.csv"
NAMES = {"Texp": "T", "meanRevRate": "kappa", "meanVar": "theta", "currentVar": "v0"}
MAP = " ".join(f"--map {name}={key}" for name, key in NAMES.items())
FIVE = "v0 = 0.04\nkappa = 2\ntheta = 0.04\nsigma = 0.5\nrho = -0.7\n"


@pytest.mark.parametrize(
    ("source", "rates"),
    [
        ("shifted.md", [0.501]),
        ("shifted.md --error-column 'weak gap'", [0.998]),
        ("pair.md", [0.501, 0.998]),
        ("perstep.md", [1.0, 2.01]),
        ("repeated-stderr.md", [1.0, 1.0]),
        ("named-std.csv --error-column hedge_error_std", [0.501]),
    ],
)
def test_a_table_gives_the_rates_of_its_own_columns(source, rates):
    assert table(f"rates {SAMPLES}/{source}")["rate"].tolist() == pytest.approx(rates, abs=0.01)


@pytest.mark.parametrize("rule", ["|---|:-:|--:|\n", ""])
def test_bars_alone_split_a_table_that_has_them(rule):
    rows = "".join(f"| {4**n} | 8.3 | {2.0**-n} |\n" for n in range(1, 5))
    write("t.md", f"| N | call price | Euler error |\n{rule}{rows}")
    assert table("rates t.md")["rate"].item() == pytest.approx(0.5)


def test_each_repeated_stderr_belongs_to_the_column_before_it():
    rows = [f"{2**n},{2.0**-n},{2.0**-n / 100},{2.0**-n},{2.0**-n / 10}" for n in range(1, 6)]
    write("t.csv", "\n".join(["N,QE,se,FTE,se", *rows]))
    first, second = table("rates t.csv")["stderr"]
    assert second == pytest.approx(10 * first)


def values(file, key, options=""):
    found = json.loads(run(f"models {file} {options} --format json").stdout)
    return {row["name"]: row[key] for row in found}


def test_an_ini_file_is_what_configparser_reads():
    assert values(SAMPLES / "defaults.ini", "sigma") == {"stress": 1.0, "calm": 0.2}
    assert values(SAMPLES / "continued.ini", "T") == {"continued": 1}
    assert values(write("a.ini", f"[DEFAULT]\n{FIVE}r = 4% ; a year"), "mu") == {"a": 0.04}
    assert values(write("b.ini", f"[m]\n{FIVE}q = %(theta)s\nT 2"), "dividend") == {"b": 0.04}
    assert values("b.ini", "T") == {"b": 2} and values(write("c.ini", FIVE), "kappa") == {"c": 2}
    twice = write("d.ini", f"[m]\n{FIVE}kappa = 3")
    assert "'kappa' in section 'm' already exists" in refusal(f"models {twice}")


def test_a_file_with_names_of_its_own_is_offered_map_and_read_with_it():
    assert "--map NAME=KEY" in refusal(f"models {CAMEL}")
    wanted = [(0.25, 1.3, 0.055, 0.031, 0.45), (1.5, 1.1, 0.049, 0.033, 0.41)]
    write("study.yaml", f"models: {CAMEL}\nmap: {json.dumps(NAMES)}")
    for study in (
        load_study(CAMEL, NAMES),
        Study(models=CAMEL, map=NAMES),
        load_study("study.yaml"),
    ):
        assert [(m.T, m.kappa, m.theta, m.v0, m.sigma) for m in study.models] == wanted
    assert list(values(CAMEL, "kappa", MAP).values()) == [1.3, 1.1]
    assert list(values("study.yaml", "T").values()) == [0.25, 1.5]
    for source in (CAMEL, f"--model {CAMEL}"):
        assert "kappa: 1.3, theta: 0.055" in run(f"simulate {source} {MAP} --dry-run").stdout


def test_a_mapped_name_beats_the_usual_one_which_is_named_as_left_out():
    file = write("m.yaml", FIVE.replace(" =", ":") + "omega: 0.9")
    assert values(file, "sigma", "--map omega=sigma") == {"m": 0.9}
    assert "Left out: sigma" in words(run(f"models {file} --map omega=sigma").stdout)
    assert values(file, "kappa", "--map kappa=theta --map theta=kappa") == {"m": 0.04}


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ("--map Texpiry=T", "--map: no model has the key 'Texpiry'"),
        ("--map Texp=kapa", "--map: unknown parameter 'kapa'; did you mean kappa?"),
        ("--map Texp", "--map: expected NAME=KEY"),
    ],
)
@pytest.mark.parametrize("command", ["models", "simulate", "simulate --model"])
def test_a_slip_in_map_is_refused(command, slip, message):
    assert message in refusal(f"{command} {CAMEL} {MAP} {slip}")


def test_pick_takes_a_model_with_the_name_of_a_statistic_in_any_letter_case():
    tickers = SAMPLES / "tickers.json"
    assert values(tickers, "v0") == {"tickers": 0.05}
    assert values(tickers, "v0", "--pick se --pick MAX") == {"SE": 0.2, "MAX": 0.3}
    assert values(tickers, "v0", "--pick 'aap*'") == {"AAPL": 0.05}
    assert list(values(tickers, "v0", "--pick '*'").values()) == [0.05]
    with pytest.raises(InputError, match="no model's name matches 'MSFT'"):
        Study(models=tickers, pick="MSFT")
