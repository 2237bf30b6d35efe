"""The list of mistakes keeps up with the source. `make mutants` is what makes them."""

from dataclasses import replace

import pytest

from tests.privacy.mutants import MISTAKES
from tests.privacy.mutating import FOLDER, ROOT, main


@pytest.mark.parametrize("mistake", MISTAKES, ids=lambda mistake: mistake.name)
def test_a_mistake_still_applies(mistake):
    text = mistake.applied()
    assert text is not None, f"{mistake.file} must have {mistake.right!r} once; mend mutants.py"
    assert mistake.wrong != mistake.right
    compile(text, mistake.file, "exec")
    file, _, test = mistake.likeliest.partition("::")
    assert f"def {test}" in (ROOT / FOLDER / file).read_text()


def test_no_two_mistakes_have_one_name():
    assert len({mistake.name for mistake in MISTAKES}) == len(MISTAKES)


def test_the_run_fails_on_a_mistake_that_no_longer_applies_or_an_unknown_name(capsys):
    assert main([replace(MISTAKES[0], right="text that is not there")], []) == 1
    assert "NO LONGER APPLIES" in capsys.readouterr().out
    assert main(MISTAKES, ["misspelt"]) == 2
