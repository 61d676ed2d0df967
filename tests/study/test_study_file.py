import re
import tomllib

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

import smsim
from smsim import InputError
from tests.runner.lab import STUDY, Lab


def test_a_file_and_python_give_the_same_study(lab, paper_model):
    lab.edit("study.toml", "[1, 5, 20]", "{ start = 0, stop = 6, step = 2 }")
    from_python = smsim.Study(
        paper_model("barbu_limnios"),
        horizons=3e2,
        replications=4e2,
        seed=np.int64(7),
        quantities="availability",
        times=np.arange(0, 7, 2),
        estimators=["empirical", "mine:share_up"],
    )
    assert dict(smsim.load_study(lab.study)) == dict(from_python)
    assert from_python.times == (0, 2, 4, 6) and from_python.intervals == ("wald",)
    assert "  horizons: 300\n  replications: 400\n  quantities: availability\n" in repr(from_python)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_marks_wide_encodings_and_windows_line_ends_change_nothing(lab, encoding):
    lab.edit("study.toml", "seed", 'name = "Étude ñ"\nseed')
    clean = smsim.load_study(lab.study)
    for path in (lab.study, lab.folder / "model.toml"):
        path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert smsim.load_study(lab.study) == clean and clean.name == "Étude ñ"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replications", "replicatons", "unknown key 'replicatons'; did you mean 'replications'?"),
        ("horizons = [300]", "", "the key 'horizons' is missing"),
        ('model = "model.toml"', "", "the key 'model' is missing"),
        ("model.toml", "modle.toml", "modle.toml: cannot read the file"),
        ("model.toml", "study.toml", "this is a study file"),
        ("[300]", "[]", "horizons: the list is empty"),
        ("[300]", "[0]", "horizons: write numbers above 0, not 0"),
        ("[300]", "[inf]", "horizons: write a finite number, not inf"),
        ("[300]", "[300, 300]", "horizons: 300 is there twice"),
        ("[300]", "[30.5]", "horizons: in discrete time write whole numbers"),
        ("[300]", '["300"]', "horizons: write a finite number, without quotes"),
        ("[300]", "[30, 300]\ntrajectories = [1, 2]", "trajectories: .* needs a single horizon"),
        ("400", "0", "replications: write a whole number of at least 1, not 0"),
        ("400", "true", "replications: write a whole number"),
        ("400", "1e12", "replications: write a whole number from 1 to 4,294,967,295"),
        ("= 7", "= -1", "seed: write a whole number of at least 0"),
        ("= 7", "= 7\nlevel = 95", "level: .* write 0.95 for 95%"),
        ("= 7", '= 7\nintervals = ["walt"]', "did you mean 'wald'"),
        ("= 7", "= 7\ntolerances = 3", "tolerances: write a table"),
        ("availability", "availabilty", "did you mean 'availability'"),
        ("times = [1, 5, 20]", "", "times"),
        ("[1, 5, 20]", '"0:40:5"', "times: write a list, or { start = 0, stop"),
        ("mine:share_up", "mine.share_up", "module:function, 'mine:share_up'"),
        ("[1, 5, 20]", "[-1]", "times"),
        ("[1, 5, 20]", "{ start = 0, stpo = 5 }", "times: unknown key 'stpo'; did you mean 'stop'"),
        ("[1, 5, 20]", "{ stop = 5, step = 0 }", "times: .* step > 0"),
        ('"empirical"', '"emperical"', "did you mean 'empirical'"),
        ('"empirical"', '"empirical", "empirical"', "two have the label 'empirical'"),
        ('"empirical"', '"smoothed"', "smoothed.* discrete"),
        ('"empirical"', '{ name = "empirical", lable = "x" }', "did you mean 'label'"),
    ],
)
def test_a_mistake_gets_one_message_with_the_file_and_the_place(lab, old, new, message):
    lab.edit("study.toml", old, new)
    with pytest.raises(InputError, match=f"^{re.escape(str(lab.study))}: .*{message}"):
        smsim.load_study(lab.study)


def test_a_model_file_is_not_taken_for_a_study(lab):
    with pytest.raises(InputError, match="this is a model file"):
        smsim.load_study(lab.folder / "model.toml")


def test_a_misspelt_tolerance_is_refused_before_any_work(lab):
    lab.study.write_text(STUDY + "[tolerances]\nbais = 0.1")
    with pytest.raises(InputError, match="study.toml: .*did you mean 'bias'"):
        lab.run()
    assert not lab.out.exists()


@pytest.fixture(scope="module")
def loads_or_is_refused(tmp_path_factory):
    lab = Lab.make(tmp_path_factory.mktemp("damaged"))

    def attempt(raw):
        lab.study.write_bytes(raw)
        try:
            assert isinstance(smsim.load_study(lab.study), smsim.Study)
        except InputError as error:
            assert str(error).startswith(str(lab.study))

    return attempt


@pytest.mark.filterwarnings("ignore::smsim.SmsimWarning")
@settings(max_examples=200)
@given(st.integers(0, len(STUDY)), st.integers(0, 30), st.binary(max_size=6))
def test_damaged_bytes_load_or_are_refused(loads_or_is_refused, start, lost, inserted):
    loads_or_is_refused(STUDY.encode()[:start] + inserted + STUDY.encode()[start + lost :])


WORDS = st.sampled_from(
    ["name", "label", "rate", "start", "stop", "step", "empirical", "mttf", "a:b"]
)
VALUES = st.recursive(
    st.one_of(WORDS, st.text(max_size=4), st.integers(), st.floats(), st.booleans(), st.dates()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=5,
)


@settings(max_examples=400)
@given(st.sampled_from([*smsim.Study.model_fields, "self"]), VALUES)
def test_any_value_under_any_key_loads_or_is_refused(loads_or_is_refused, key, value):
    loads_or_is_refused(tomli_w.dumps(tomllib.loads(STUDY) | {key: value}).encode())
