"""Model files: as written, as saved by other programs, and damaged."""

import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from smsim import InputError, Model, RewardLimit, SmsimWarning, load_model, simulate, solve
from smsim.report import plot_model
from tests.places import STUDIES

NAMES = ["barbu_limnios", "hamlat", "ouhbi", "spiky", "leboukh_discrete"]
TEXTS = [(STUDIES / f"{name}.toml").read_text() for name in NAMES]
HAMLAT = TEXTS[1]
FIRST_LAW = 'law = "exponential", rate = 0.1'


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "model.toml"

    def load(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_model(path)

    return load


@pytest.mark.parametrize("name", NAMES)
def test_a_saved_model_reads_back_the_same(name, paper_model, tmp_path):
    paper_model(name).save(tmp_path / "saved.toml")
    assert load_model(tmp_path / "saved.toml") == paper_model(name)


def test_odd_names_scipy_laws_and_emissions_are_saved(tmp_path):
    states = ['é "a"', "b.c = 0"]
    emissions = {state: {"law": "categorical", "pmf": {"x": 0.25, "y": 0.75}} for state in states}
    model = Model.from_embedded_chain(
        [[0, 1], [1, 0]], states=states, time="discrete", initial="uniform",
        sojourn=stats.nbinom(2, 0.1, loc=1), emissions=emissions,
    )  # fmt: skip
    model.save(tmp_path / "saved.toml")
    assert load_model(tmp_path / "saved.toml") == model


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(encoding, line_end, load):
    text = HAMLAT.replace('"3"', '"arrêt"')
    model = load(text.replace("\n", line_end).encode(encoding))
    assert model == Model.from_dict(tomllib.loads(text))


def test_a_legacy_code_page_is_read_with_a_warning(load):
    with pytest.warns(SmsimWarning, match="cp1252"):
        assert load(HAMLAT.replace('"3"', '"arrêt"').encode("cp1252")).states[2] == "arrêt"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("0.95", "0.9", "transitions from '2': the probabilities sum to 0.95"),
        ('to = "3"', 'to = "4"', r"transition 3 \(from '2' to '4'\): to: unknown state '4'"),
        ('"weibull"', '"weibul"', "transition 2 .*unknown law 'weibul'; did you mean 'weibull'"),
        ("probability = 0.05", "probabilty = 0.05", "transition 3 .*did you mean 'probability'"),
        ("initial", "intial", "unknown key 'intial'; did you mean 'initial'"),
        ("scale = 0.3", "scal = 0.3", "weibull: unknown parameter 'scal'; did you mean 'scale'"),
        ("rate = 0.2", "rate = -0.2", "transition 4 .*rate must be a number above 0, not -0.2"),
        ("rate = 0.2", "rate = nan", "rate must be a number above 0"),
        ("rate = 0.2", "rate = 0.2, mean = 5", "rate or mean, not both"),
        (FIRST_LAW, 'law = "geometric", p = 0.5', "transition 1 .*geometric is a discrete law"),
        (FIRST_LAW, 'scipy = "geom", p = 0.5', "geom is a discrete law"),
        (FIRST_LAW, 'scipy = "norm", loc = 9', "transition 1 .*has mass below 0"),
        (FIRST_LAW, 'scipy = "lomax", c = -1', "out of range"),
        (FIRST_LAW, 'scipy = "lomx", c = 1', "did you mean 'lomax'"),
        ('"continuous"', '"discrete"', "exponential is a continuous law"),
        ('"uniform"', "{ 1 = 0.5 }", "initial: the probabilities sum to 0.5"),
        ('up = ["1", "2"]', 'up = ["1", "9"]', "up: unknown state '9'"),
        ('to = "3"', 'to = "1"', "transition 2 joins the same states"),
        ("probability = 0.05\nsojourn", "clock", "some have a clock and some a probability"),
        ("rate = 0.2 }", "rate = 0.2 }\nreward = { 1 = 2 }", "move it above"),
        ("rate = 0.2 }", "rate = 0.2 }\n[emissions]\nx = 1", 'set time = "discrete"'),
        ("0.95", "0,95", "not valid TOML.*line 16"),
    ],
)
def test_bad_input_is_refused_with_the_file_the_place_and_the_mend(old, new, words, load):
    with pytest.raises(InputError, match=f"model.toml: .*{words}"):
        load(HAMLAT.replace(old, new))


def test_a_discrete_law_with_mass_at_zero_is_refused(load):
    with pytest.raises(InputError, match="mass at 0.*loc = 1"):
        load(TEXTS[0].replace('law = "geometric", p = 0.8', 'scipy = "poisson", mu = 2'))


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="none.toml: cannot read"):
        load_model(tmp_path / "none.toml")


def refused_or_usable(make):
    try:
        model = make()
        paths = simulate(model, 3, seed=1)
    except InputError as error:
        assert len(str(error).split()) > 3
    else:
        assert all(path.jump_times[-1] <= 3 for path in paths)
        assert Model.from_dict(model.to_dict()) == model


@pytest.mark.filterwarnings("ignore::smsim.SmsimWarning")
@settings(max_examples=300)
@given(st.sampled_from(TEXTS), st.integers(0, 900), st.integers(0, 40), st.binary(max_size=4))
def test_damaged_bytes_give_a_refusal_or_a_usable_model(load, text, start, lost, junk):
    raw = text.encode()
    refused_or_usable(lambda: load(raw[:start] + junk + raw[start + lost :]))


def slots(table):
    for key in table.keys() if isinstance(table, dict) else range(len(table)):
        yield table, key
        if isinstance(table[key], dict | list):
            yield from slots(table[key])


EXTREMES = [0, -1, 1e-320, 1e-300, 1e300, 1.7e308, 10**400, "uniform", "1", "table"]
SCALARS = st.sampled_from(EXTREMES) | st.floats() | st.booleans() | st.text(max_size=2) | st.dates()
VALUES = SCALARS | st.lists(SCALARS, max_size=2) | st.dictionaries(st.text(max_size=1), SCALARS)


@settings(max_examples=400)
@given(st.sampled_from(TEXTS), st.integers(0, 999), st.none() | VALUES)
def test_any_value_in_any_place_gives_a_refusal_or_a_usable_model(text, place, value):
    table = tomllib.loads(text)
    places = list(slots(table))
    holder, key = places[place % len(places)]
    if value is None:
        del holder[key]
    else:
        holder[key] = value
    refused_or_usable(lambda: Model.from_dict(table))


def test_a_stray_legacy_byte_in_utf_8_is_refused_with_its_line(load):
    raw = HAMLAT.replace('"3"', '"arrêt"').encode().replace(b"Three", b"Thr\xe9e")
    with pytest.raises(InputError, match="line 1 is not UTF-8"):
        load(raw)


def test_both_unicode_spellings_of_an_accent_name_one_state(load):
    text = HAMLAT.replace('"3"', '"arr\u00eat"')
    assert load(text.replace('to = "arr\u00eat"', 'to = "arre\u0302t"')) == load(text)


def test_a_models_file_serves_wherever_the_model_does():
    file = STUDIES / "hamlat.toml"
    for use in (
        lambda model: simulate(model, 50, seed=1)[0].jump_times.tolist(),
        lambda model: solve(model, "mttf")["value"].item(),
        lambda model: [text.get_text() for text in plot_model(model).axes[0].texts],
        RewardLimit.from_model,
    ):
        assert use(file) == use(str(file)) == use(load_model(file))
