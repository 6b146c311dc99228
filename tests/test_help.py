"""What `help()` and `--help` show."""

import doctest
import inspect
import re

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer.cli import arguments

PUBLIC = {name: value for name in gp.__all__ if callable(value := getattr(gp, name))}
PUBLIC |= {f"plots.{name}": getattr(gp.plots, name) for name in gp.plots.__all__}
PUBLIC = {
    name: value for name, value in PUBLIC.items() if not (inspect.isclass(value) and issubclass(value, Exception))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_has_an_example_and_points_to_no_file(name):
    assert ">>>" in PUBLIC[name].__doc__ and not re.search(r"\w\.md\b", PUBLIC[name].__doc__)


@pytest.mark.integration
@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"gp": gp, "np": np}, name, None, None)
    assert not doctest.DocTestRunner().run(examples).failed


def test_price_describes_every_argument():
    assert [name for name in inspect.signature(gp.price).parameters if f" {name}: " not in gp.price.__doc__] == []


def test_every_flag_is_described_and_every_command_has_an_example():
    top = arguments.parser()
    for name, command in top._subparsers._group_actions[0].choices.items():
        assert [action.dest for action in command._actions if not action.help] == []
        assert top.parse_args(command.epilog.split("gpu-pricer ")[1].split()).command == name
