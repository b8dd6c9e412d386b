from functools import cache

import pytest

import coldloop
from coldloop.core.numerics.compiler import c_compiler
from validation.support import plant


@pytest.fixture(scope="session")
def export(tmp_path_factory):
    @cache
    def exported(model, kind, name="seville"):
        if kind == "native" and c_compiler() is None:
            pytest.skip("needs a C compiler")
        path = tmp_path_factory.mktemp("fmu") / f"{model}.fmu"
        return coldloop.export_fmu(path, plant(name), model, native=kind == "native")

    return exported


@pytest.fixture(params=["python", "native"])
def kind(request):
    return request.param
