import copy
import json
import pickle

import pytest

from censorctl.support.options import InputError, Message, Option, as_config_key, as_keyword, spelled

IN_CONFIG = as_config_key("data", {"features": "columns"})


@pytest.mark.parametrize(
    ("option", "flag", "key", "keyword"),
    [
        (Option("skip_lines", 3), "--skip-lines 3", "data.skip_lines: 3", "skip_lines=3"),
        (Option("header", False), "--no-header", "data.header: false", "header=False"),
        (Option("decimal", ","), "--decimal ','", 'data.decimal: ","', "decimal=','"),
        (Option("na", ["n.d."]), "--na n.d.", 'data.na: ["n.d."]', "na=['n.d.']"),
        (Option("features"), "--features", "data.columns", "`features`"),
    ],
)
def test_each_front_end_has_its_spelling(option, flag, key, keyword):
    message = Message(option)
    assert (message, spelled(message, IN_CONFIG), spelled(message, as_keyword)) == (flag, key, keyword)


def test_users_text_that_looks_like_an_option_is_left_alone():
    message = "No column --features. " + Message("Try ", Option("features")) + "."
    assert spelled(message, IN_CONFIG) == "No column --features. Try data.columns."
    assert json.dumps(message) == '"No column --features. Try --features."'


def test_options_survive_the_way_back_from_a_worker():
    error = InputError("Give ", Option("header", True), ".")
    for again in (pickle.loads(pickle.dumps(error)), copy.deepcopy(error)):
        assert str(again) == "Give --header."
        assert str(again.respelled(as_keyword)) == "Give header=True."
    assert b"censorctl.support" not in pickle.dumps(error)
