"""Calibration output as people have it."""

import json

import pytest

from cirheston_cli import InputError, Model, Study, european_price, load_study
from cirheston_cli.study.calibration import account, blocks, keys
from tests.support.commands import SAMPLES, refusal, run, write

FIVE = {"v0": 0.025, "kappa": 8.0, "theta": 0.04, "sigma": 1.5, "rho": -0.7}
OTHER = FIVE | {"kappa": 3.0}
HEADER, ROW = "v0,kappa,theta,sigma,rho", "0.025,8,0.04,1.5,-0.7"
SECOND_DAY = {"v0": 0.024, "kappa": 7.5, "theta": 0.041, "sigma": 1.4, "rho": -0.68, "s0": 643}


def models(**by_name):
    return tuple(Model(name=name, **numbers) for name, numbers in by_name.items())


def saved(content):
    if isinstance(content, tuple):
        return write(f"m.{content[0]}", content[1])
    return write("m.json", json.dumps(content))


@pytest.mark.parametrize(
    ("file", "wanted", "said"),
    [
        ("extra-keys.json", {"extra-keys": FIVE}, "Left out: as_of, fit_rmse, feller, converged."),
        (
            "nested.json",
            {"nested": FIVE | {"s0": 640, "mu": 0.03}},
            "from heston, with quotes.r as mu, quotes.spot as s0. Left out: fit_rmse, black.",
        ),
        ("one-per-asset.json", {"INDEX_A": FIVE, "INDEX_B": OTHER}, "took 2 models"),
        (
            "row-per-day.csv",
            {"2020-01-02": FIVE | {"s0": 640}, "2020-01-03": SECOND_DAY},
            "xi as sigma, day as the name. Left out: fit_rmse.",
        ),
        ("long-names.json", {"long-names": FIVE | {"mu": 0.02, "dividend": 0.01}}, "rate as mu"),
        ("key-value.txt", {"key-value": FIVE}, "eta as sigma"),
        (
            "short-rate.json",
            {
                "short-rate": {
                    "kind": "cir",
                    "v0": 0.03,
                    "kappa": 0.6,
                    "theta": 0.045,
                    "sigma": 0.12,
                }
            },
            "r0 as v0",
        ),
    ],
    ids=lambda value: value if str(value)[-4:] in (".csv", "json", ".txt") else "",
)
def test_a_sample(file, wanted, said, caplog):
    assert load_study(SAMPLES / file).models == models(**wanted)
    assert said in caplog.text and not [r for r in caplog.records if r.levelname == "WARNING"]
    assert Study(models=str(SAMPLES / file)).models == models(**wanted)
    assert run(f"simulate --model {SAMPLES / file} --levels 1 --paths 9").stderr.count(said) == 1


@pytest.mark.parametrize(
    ("content", "wanted"),
    [
        ({"model": "Heston", "params": FIVE, "cost": {"kappa": 2, "rate": 9}}, {"m": FIVE}),
        ({"model": FIVE, "market": {"spot": 5}, "as_of": "x"}, {"m": FIVE | {"s0": 5}}),
        (
            {"r": 0.1, "a": {"S0": 5, "fit": FIVE}, "b": {"fit": OTHER | {"r": 0}}},
            {"a": FIVE | {"s0": 5, "mu": 0.1}, "b": OTHER},
        ),
        (
            {"initial_guess": OTHER, "result": FIVE, "bounds": {key: [0, 1] for key in FIVE}},
            {"m": FIVE},
        ),
        ({"heston": FIVE, "vasicek": {"kappa": 1, "theta": 1, "sigma": 1}}, {"m": FIVE}),
        (
            [{"ticker": "A", "params": FIVE}, {"ticker": "B", "params": OTHER}],
            {"A": FIVE, "B": OTHER},
        ),
        ({key: [FIVE[key], OTHER[key]] for key in FIVE}, {"m 1": FIVE, "m 2": OTHER}),
        ({key: {"value": FIVE[key], "stderr": 0.1} for key in FIVE}, {"m": FIVE}),
        (("jsonl", f"{json.dumps(FIVE)}\n{json.dumps(OTHER)}\n"), {"m 1": FIVE, "m 2": OTHER}),
        (
            (
                "toml",
                "[market]\nspot = 5\n[heston]\n" + "".join(f"{k} = {v}\n" for k, v in FIVE.items()),
            ),
            {"m": FIVE | {"s0": 5}},
        ),
        (
            ("txt", "Fit: done\n" + "".join(f"{k} = {v}  # fitted\n" for k, v in FIVE.items())),
            {"m": FIVE},
        ),
        (
            (
                "csv",
                "parameter,A,B,unit\n" + "".join(f"{k},{FIVE[k]},{OTHER[k]},x\n" for k in FIVE),
            ),
            {"A": FIVE, "B": OTHER},
        ),
        (("csv", "".join(f"{k},{v}\n" for k, v in FIVE.items())), {"m": FIVE}),
        (
            ("csv", "Fits: May\n\nv0;kappa;theta;sigma;rho\n0,025;8,000;4%;1,500;-0,7\n"),
            {"m": FIVE},
        ),
        (("csv", f"name,{HEADER}\n=1+1,{ROW}\nNA,{ROW}"), {"=1+1": FIVE, "NA": FIVE}),
        (("json", f"{json.dumps(FIVE)}\n{json.dumps(OTHER)}"), {"m 1": FIVE, "m 2": OTHER}),
        (("txt", json.dumps(FIVE, indent=1)), {"m": FIVE}),
    ],
    ids=range(17),
)
def test_other_layouts(content, wanted):
    assert load_study(saved(content)).models == models(**wanted)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FIVE | {"dividnd": 0.01}, "unknown key dividnd; did you mean dividend?"),
        ({"heston": FIVE, "market": {"spto": 5}}, "market.spto; did you mean spot?"),
        (FIVE | {"xi": 1, "loss": 0}, "sigma and xi both stand for sigma"),
        (
            {"heston": FIVE, "market": {"r": 0.1}, "quotes": {"rate": 0.2}},
            "market.r and quotes.rate both",
        ),
        ({"r0": 0.03, "kappa": 1, "theta": 1, "sigma": 1, "rho": 0}, "write v0 or r"),
        ({"models": [FIVE | {"loss": 0}], "paths": 100}, "unknown key 'loss'"),
        ({"models": [FIVE], "pathz": 100}, "did you mean paths?"),
        ({"models": ["model1"], "as_of": "x"}, "unknown key 'as_of'"),
        (("csv", f"{HEADER},r\n{ROW},"), "line 2: r: has no value"),
        (("csv", f"{HEADER}\n0,025,8,0,04,1,5,-0,7"), "more cells than the header"),
        (("csv", f"{HEADER},rho\n{ROW},0"), "rho appears twice"),
        (("txt", "v0 1\nkappa 1\ntheta 1\nsigma 1\nrho 0\nkappa 2"), "line 6: kappa appears twice"),
        (("csv", "".join(f"{k},{v},{v}\n" for k, v in FIVE.items()) + "r,0.1,"), "r: has no value"),
        (("toml", "v0 = = 1"), "is not valid TOML"),
        (("txt", "hello there"), "found no parameters"),
        (("csv", HEADER + f"\n{ROW}" * 1001), "the limit is 1,000"),
        (("csv", HEADER + f"\n{ROW}{',' * 2000}" * 600), "limit of 1,000,000 cells"),
        (("toml", "a" + ".a" * 100_000 + " = 1"), "limit of 32 levels"),
        (("toml", "a = " + "[" * 5000 + "]" * 5000), "limit of 32 levels"),
        (("txt", "v0 1\n" * 5_000_000), "limit of 20 MB"),
        ({"heston": FIVE, "market": {"spot": None}}, "spot: has no value"),
        (("csv", f"{HEADER}\n0.025,8,0.04,1.5,(0.7)"), "rho: must be a number"),
        (("json", f"// fitted: today\n{json.dumps(FIVE)}"), "line 1: not valid JSON"),
        (("json", f'{{"r": 0.1, "r": 0.2, "fit": {json.dumps(FIVE)}}}'), "r appears twice"),
        (("txt", "v0 1\nkappa 1\n[jumps]\nmu 1"), "line 3: a file with sections"),
    ],
    ids=range(25),
)
def test_what_is_refused(content, message):
    assert message in refusal(f"simulate {saved(content)}")


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (FIVE | {"jump_intensity": 0.1}, "jump_intensity suggests another model"),
        (FIVE | {"T_days": 30}, "T_days is left out, so T has its default"),
        (FIVE | {"paths": 30}, "belongs in a study file"),
        (
            {"heston": FIVE, "merton": {"mu": -0.1}},
            "merton is left out, though it has a value for mu",
        ),
    ],
)
def test_what_is_warned_of(content, warning, caplog):
    assert load_study(saved(content)).models == models(m=FIVE)
    assert warning in "".join(r.getMessage() for r in caplog.records if r.levelname == "WARNING")


def test_a_function_of_one_model_takes_a_calibration_of_one():
    assert european_price(str(SAMPLES / "key-value.txt"), 100) == european_price(Model(**FIVE), 100)
    with pytest.raises(InputError, match="holds 2 models"):
        european_price(str(SAMPLES / "row-per-day.csv"), 100)


def test_a_bare_comma_in_a_sweep_is_said_to_be_a_list():
    assert (
        "read as the two values 0 and 3"
        in run("sweep --model model1 --vary sigma=0,3 --dry-run --levels 1").stderr
    )


@pytest.mark.parametrize("name", ["fit 📈", "the “best” fit"])
def test_json_is_read_as_json_dump_writes_it(name):
    for escaped in (True, False):
        file = write("m.json", json.dumps(FIVE | {"name": name}, ensure_ascii=escaped))
        assert [model.name for model in load_study(file).models] == [name]


def test_a_mistake_in_json_is_given_the_way_to_it():
    file = saved({"fits": [FIVE, FIVE | {"sigma": -1}]})
    assert "m.json, fits, item 2: sigma: must be" in refusal(f"simulate {file}")


@pytest.mark.parametrize("other", [1, {"spot": 100}, {"market": {"note": "x"}}], ids=str)
def test_the_work_is_linear_in_the_models_and_the_keys_beside_them(other, monkeypatch):
    looked_up, field_of = [], keys.field_of
    for module in (account, blocks, keys):
        monkeypatch.setattr(module, "field_of", lambda key: looked_up.append(key) or field_of(key))

    def work(count):
        document = {f"key{i}": other for i in range(count)} | {f"m{i}": FIVE for i in range(count)}
        looked_up.clear()
        assert len(load_study(write("many.json", json.dumps(document))).models) == count
        return len(looked_up)

    assert work(100) < 2.2 * work(50)


def test_the_keys_beside_the_models_are_searched_for_a_failure_only_once(monkeypatch):
    asked, says_failed = [], keys.says_failed
    monkeypatch.setattr(keys, "says_failed", lambda *pair: asked.append(pair) or says_failed(*pair))
    document = {"status": "ok"} | {f"m{i}": FIVE for i in range(20)}
    assert len(load_study(write("many.json", json.dumps(document))).models) == 20
    assert asked.count(("status", "ok")) == 1
