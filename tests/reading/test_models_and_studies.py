import json

import pytest
import yaml

from cirheston_cli import InputError, Model, Study, load_study
from tests.support.commands import MODEL1, refusal, run, write
from tests.support.models import MODELS

CLEAN = MODELS["model1"].replace(name="m")


def model_in(content):
    [model] = load_study(write("m.yaml", content)).models
    return model


def with_line(line):
    key = line.split(":")[0]
    kept = [old for old in MODEL1.splitlines() if not old.startswith(f"{key}:")]
    return "\n".join([*kept, line])


@pytest.mark.parametrize(
    "line",
    [
        *(
            f"v0: {text}"
            for text in ["4e-2", "4E-02", '"0.04"', "0,04", "4%", "4 %", ".04", "1/25"]
        ),
        *(f"rho: {text}" for text in ["-.7", "−0.7", "–0,7", "-70%", "“-0.7”"]),
        "kappa: 5.",
        "kappa:\t5  # per year",
        "kappa:\xa05",
    ],
)
def test_a_number_is_the_one_meant(line):
    assert model_in(with_line(line)) == CLEAN


@pytest.mark.parametrize("text", ["1e5", "10^5", "10⁵", "100_000", "100,000", "100 000", "1.0e+5"])
def test_paths_in_any_spelling(text):
    assert load_study(write("s.yaml", f"paths: {text}")).paths == 100_000


@pytest.mark.parametrize(
    ("line", "key", "value"),
    [
        ("seed: 010", "seed", 10),
        ("seed: 18446744073709551615", "seed", 2**64 - 1),
        *(
            (f"levels: {t}", "levels", (2, 15))
            for t in ["2:15", "2-15", "2..15", "[2, 15]", "2–15"]
        ),
        ("name: NO", "name", "NO"),
        ("name: 2024-01-31", "name", "2024-01-31"),
        ("negativity: yes", "negativity", True),
        ("p: [1, 2]", "p", (1, 2)),
        ("Norm: SUP", "norms", ("sup",)),
    ],
)
def test_yaml_does_not_reinterpret_a_value(line, key, value):
    assert getattr(load_study(write("s.yaml", line)), key) == value


@pytest.mark.parametrize(
    "spelling",
    ["kappa=Kappa", "v0=V0", "kappa=κ", "theta=θ", "rho=ρ", "mu=r"]
    + [f"sigma={name}" for name in ("σ", "xi", "vov", "volvol")],
)
def test_a_key_in_another_spelling(spelling):
    assert model_in(MODEL1.replace(*spelling.split("="))) == CLEAN


def test_q_is_the_dividend():
    assert model_in(MODEL1 + "q: 2%").dividend == 0.02


COMMENTED = "# calibrée à 17 h – été\n" + MODEL1


@pytest.mark.parametrize(
    "content",
    [
        *(COMMENTED.encode(e) for e in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
        COMMENTED.replace("\n", "\r\n"),
        COMMENTED.replace("\n", "\r"),
        f"---\n{MODEL1}...\n",
        f"```yaml\n{MODEL1}```\n",
        # A statistical detector of encodings takes this for Windows-1252.
        MODEL1.replace("mu", "μ").replace("-", "−"),
        json.dumps(yaml.safe_load(MODEL1)),
        json.dumps(yaml.safe_load(MODEL1), indent="\t"),
    ],
    ids=range(12),
)
def test_a_file_however_it_was_saved(content):
    assert model_in(content) == CLEAN


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(28))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (with_line("kappa: 1,500"), ["line 6", "ambiguous", "1.5 or 1500"]),
        (MODEL1 + "vov: 0.3", ["sigma and vov", "line 7"]),
        (MODEL1 + "rho: 0.3", ["line 7", "rho appears twice"]),
        (MODEL1.replace("kappa", "kapa"), ["line 2", "did you mean kappa?"]),
        (with_line("v0: -0.04"), ["v0", ">= 0"]),
        (with_line("kappa: -5"), ["kappa", ">= 0"]),
        (with_line("rho: -70"), ["rho", "from -1 to 1"]),
        (with_line("theta: .nan"), ["theta", ">= 0"]),
        (with_line("theta: NaN"), ["theta", ">= 0"]),
        (with_line("sigma: yes"), ["sigma", ">= 0"]),
        (with_line("mu:"), ["mu", "no value"]),
        (MODEL1.replace("rho: -0.7\n", ""), ["rho", "missing"]),
        ("paths: 0", ["paths", "whole number from 1"]),
        ("paths: 2.5", ["paths", "whole number from 1"]),
        ("levels: 9..2", ["backwards"]),
        ("models: [model1, model1]", ["two models are named 'model1'"]),
        ("models: [gone.yaml]", ["gone.yaml", "no such file"]),
        ("paths: 9\nplugin: evil.py", ["unknown key"]),
        ("", ["is empty"]),
        ("# nothing\n", ["is empty"]),
        ("models:\n\t- model1", ["line 2", "tab"]),
        ("- model1", ["key: value"]),
        (b"PK\x03\x04\x00\x00\xff\xfe\x01", ["not a text file"]),
        (BOMB, ["1,000,000 values"]),
        ("a: " + "[" * 5000 + "]" * 5000, ["limit of 32"]),
        ("# " + "x" * 20 * 2**20, ["limit of 20 MB"]),
        ("paths: 10000000001", ["limit of 10^10"]),
        ("levels: 1..25", ["limit of 2^24 steps"]),
        ("levels: 1..20\nbase_steps: 252", ["limit of 2^24 steps"]),
        (f"models: [{'model1, ' * 1001}]", ["limit of 1,000"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_file_is_refused_with_its_cause(content, words):
    message = refusal(f"simulate {write('bad.yaml', content)}")
    assert [word for word in words if word not in message] == [], message
    assert "bad.yaml" in message or "gone.yaml" in message


def test_a_folder_and_a_missing_file():
    write("folder/x", "")
    assert "is a folder" in refusal("simulate folder")
    assert "no such file" in refusal("simulate missing.yaml")


def test_all_mistakes_are_reported_at_once():
    write("m.yaml", MODEL1.replace("kappa", "kapa").replace("-0.7", "-70"))
    write("s.yaml", "models: [m.yaml, modle2]\nschemes: [FET]\npaths: 0\nlevels: x")
    message = refusal("simulate s.yaml --seed -1")
    for mistake in ["kapa", "rho", "modle2", "FET", "paths", "levels", "--seed"]:
        assert mistake in message


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--scheme FET", "did you mean FTE?"),
        ("--set sigma", "KEY=VALUE"),
        ("--set rho=2", "--set rho: must be a number from -1 to 1"),
        ("--workers 0", "--workers"),
        ("--reference 15", "above the finest level"),
        ("--p 0.5", "--p"),
        ("--norm inf", "choose from terminal, max, sup"),
    ],
)
def test_a_bad_option(options, words):
    assert words in refusal(f"simulate {options}")


def test_an_option_beats_the_file_and_the_file_the_default():
    write("desk/m.yaml", MODEL1)
    write("desk/s.yaml", "models: [m.yaml]\npaths: 300\nseed: 7\nlevels: 1..3")
    shown = run("simulate desk/s.yaml --paths 200 --set T=2 --scheme reflection --dry-run").stdout
    study = load_study(write("resolved.yaml", shown))
    assert (study.paths, study.seed, study.base_steps) == (200, 7, 1)
    assert [scheme.name for scheme in study.schemes] == ["SE"]
    assert study.models == (CLEAN.replace(T=2),)
    assert "Estimated time" in shown


def test_models_can_share_values_through_an_anchor():
    shared = "{name: a, v0: 4%, kappa: 5, theta: 4%, sigma: 0.61, rho: -0.7}"
    study = load_study(write("s.yaml", f"models:\n- &a {shared}\n- {{<<: *a, name: b, T: 2}}"))
    assert study.models[1] == study.models[0].replace(name="b", T=2)


def test_the_defaults_are_the_papers_study():
    assert load_study("paper") == Study(name="paper")
    nus = [round(model.feller, 3) for model in MODELS.values()]
    assert nus == [1.075, 2.011, 5.2, 0.634, 0.36]


@pytest.mark.parametrize(
    ("text", "values"),
    [("0.5,1,2", (0.5, 1, 2)), ("0.1..0.5/3", (0.1, 0.3, 0.5)), ("0.1:0.3:0.1", (0.1, 0.2, 0.3))],
)
def test_a_feller_sweep_moves_sigma_alone(text, values):
    cases = Study(models="model1", vary=f"feller={text}").cases
    assert tuple(case.model.feller for case in cases) == values
    assert {case.model.replace(name="model1", sigma=0.61) for case in cases} == {MODELS["model1"]}


def test_python_gets_the_same_checks():
    with pytest.raises(InputError, match="rho: must be a number from -1 to 1"):
        Model(v0=0.04, kappa=5, theta=0.04, sigma=0.61, rho=-70)
    with pytest.raises(InputError, match="paths"):
        Study(paths=True)


@pytest.mark.parametrize(
    ("text", "advice"), [("1,5", "'1, 5' for a list, or 1.5"), ("1,2,3", "'1, 2, 3' for a list")]
)
def test_a_bare_comma_in_a_list_of_reals_is_refused_with_what_it_could_mean(text, advice):
    with pytest.raises(InputError) as refused:
        Study(p=text)
    assert str(refused.value).endswith(f"write {advice}")
