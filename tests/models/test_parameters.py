"""Named parameters, and arithmetic wherever a model takes a number."""

import math

import pytest

import smsim
from smsim import InputError
from smsim.models.arithmetic import Parameters

PUMP = """
time = "continuous"
states = ["running", "service", "failed"]
up = ["running"]
initial = { running = "1 - p", failed = "p" }
reward = { running = "2 * shape" }

[parameters]
shape = 1.5
p = 0.1
lambda = 4
scale = "10 / gamma(1 + 1 / shape)"

[[transitions]]
from = "running"
to = "service"
probability = "1 - p"
sojourn = { law = "weibull", shape = "shape", scale = "scale" }

[[transitions]]
from = "running"
to = "failed"
probability = "p"
sojourn = { scipy = "expon", scale = "1 / lambda" }
"""


@pytest.fixture
def pump(tmp_path):
    (tmp_path / "pump.toml").write_text(PUMP)
    return tmp_path / "pump.toml"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2**2 + a / 4", -3.5),
        ("1e-3 * 1_000 + .5", 1.5),
        ("sqrt(a) * exp(log(3)) * gamma(gamma)", math.sqrt(2) * 3 * 6),
        ("1 < a <= 2 and not a == 3", True),
        ("(a > 1) * 5", 5),
        ("λ + 1", 8),
    ],
)
def test_arithmetic_has_the_usual_meaning(text, value):
    assert Parameters({"a": 2, "gamma": 4, "λ": 7}).evaluate(text) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9", "too large"),
        ("1e308 * 10", "too large"),
        ("1 / (a - 2)", "divides by zero"),
        ("(-8) ** 0.5", "not a real number"),
        ("log(0)", "not a real number"),
        ("a ^ 2", r"as \*\*"),
        ("0,5", "decimal point"),
        ("__import__('os')", "unknown function"),
        ("a.real", "may have only"),
        ("'a' * 3", "may have only"),
        ("[a for a in a]", "neither a number"),
        ("a # b", "neither a number"),
        ("", "neither a number"),
        ("aa", "did you mean 'a'"),
        ("(" * 240 + "1" + ")" * 240, "neither a number|too deeply"),
        ("loop", "loop needs loop"),
    ],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Parameters({"a": 2, "loop": "loop + 1"}).evaluate(text)


def test_an_override_reaches_every_place_and_every_derived_parameter(pump):
    model = smsim.load_model(pump, parameters={"shape": 2, "p": 0.25})
    assert model.probability.tolist() == [0.75, 0.25]
    assert [law.mean for law in model.sojourns] == pytest.approx([10, 0.25])
    assert model.parameters["scale"] == pytest.approx(20 / math.sqrt(math.pi))
    assert (model.initial["failed"], model.reward["running"]) == (0.25, 4)
    assert smsim.load_model(pump).replace(parameters={"shape": 2, "p": 0.25}) == model


def test_a_saved_model_keeps_its_parameters(pump, tmp_path):
    smsim.load_model(pump, {"p": 0.3}).replace(up=["service"]).save(tmp_path / "again.toml")
    again = smsim.load_model(tmp_path / "again.toml", {"shape": 3})
    assert again == smsim.load_model(pump, {"p": 0.3, "shape": 3}).replace(up=["service"])


def test_a_bad_parameter_is_refused_with_its_place(pump):
    with pytest.raises(InputError, match="pump.toml: unknown parameter 'shap'; did you mean"):
        smsim.load_model(pump, {"shap": 2})
    pump.write_text(PUMP.replace('shape = "shape"', 'shape = "shape +"'))
    with pytest.raises(InputError, match=r"transition 1 \(from 'running'.*sojourn: shape: 'shape"):
        smsim.load_model(pump)
