from contextlib import ExitStack, closing

import pytest

from validation.trials.field import Rig


@pytest.fixture
def rig(tmp_path):
    with ExitStack() as stack:
        yield lambda *given, **more: stack.enter_context(closing(Rig(tmp_path, *given, **more)))


@pytest.fixture(autouse=True)
def own_write_budgets(tmp_path, monkeypatch):
    monkeypatch.setenv("COLDLOOP_STATE", str(tmp_path / "state"))
