"""An FMU as a file: its layout, where it can be unpacked, and building it from its sources."""

import os
import platform
import shutil
import subprocess
import sys
import zipfile

import fmpy
import pytest

import coldloop
from coldloop.core.numerics import compiler
from validation.importers import hosts
from validation.support import mostly_long, needs_compiler, plant

ODD = "Prüfstand #2 50%"


def test_any_user_can_read_every_member_and_the_licences_are_there(export, kind):
    with zipfile.ZipFile(export("smb", kind)) as archive:
        assert {each.external_attr >> 16 & 0o777 for each in archive.infolist()} == {0o644, 0o755}
        assert max(each.extract_version for each in archive.infolist()) <= 20
        for package in ["coldloop", "pythonfmu"] if kind == "python" else ["coldloop"]:
            assert f"{package}.txt".encode() in archive.read("documentation/licenses/license.txt")
            assert b"Permission is hereby" in archive.read(f"documentation/licenses/{package}.txt")
        needs = "documentation/externalDependencies.txt" in archive.namelist()
    assert needs == (kind == "python")
    assert not fmpy.read_model_description(export("smb", kind)).coSimulation.needsExecutionTool


@needs_compiler
@pytest.mark.parametrize("kind", mostly_long(["python", "native"], ["python"]))
def test_it_is_exported_and_runs_with_an_odd_temporary_folder(kind, tmp_path):
    (folder := tmp_path / ODD).mkdir()
    script = (
        f"import coldloop, fmpy; path = coldloop.export_fmu('a.fmu', native={kind == 'native'});"
        "print(fmpy.simulate_fmu(path, stop_time=20)['time'][-1])"
    )
    environment = os.environ | {"TMPDIR": str(folder)}
    assert (
        float(subprocess.check_output([sys.executable, "-c", script], cwd=folder, env=environment))
        == 20
    )


@needs_compiler
@pytest.mark.parametrize("head", ["file:", "file://", "file://localhost", "file:///nowhere"])
def test_each_form_of_resource_uri_is_read_and_a_wrong_one_is_refused(export, head, tmp_path):
    with hosts.instance(export("reduced", "python"), tmp_path / ODD) as fmu:
        uri = (tmp_path / ODD / "resources").as_uri().replace("file://", head)
        fmi = fmu.fmi
        told = (b"b", 1, fmi.guid.encode(), uri.encode(), fmi.callbacks, 0, 0)
        made = fmi.fmi2Instantiate(*told)
        assert bool(made) == ("nowhere" not in head)
        if made:
            fmi.fmi2FreeInstance(made)
        else:
            assert "resource URI" in fmu.log[-1]


@needs_compiler
@pytest.mark.long
def test_the_sources_of_several_fmus_build_into_one_program(export, tmp_path):
    paths = [
        export("smb", "native"),
        export("reduced", "native"),
        export("smb", "native", "chiller"),
    ]
    sources, calls = [], []
    for index, path in enumerate(paths):
        fmpy.extract(path, tmp_path / str(index))
        interface = fmpy.read_model_description(path).coSimulation
        sources += [f"{index}/sources/fmi2.c"]
        calls += [f"{interface.modelIdentifier}_fmi2GetVersion()"]
    declared = "".join(f"const char *{call};" for call in calls)
    summed = "+".join(f"*{call}" for call in calls)
    (tmp_path / "main.c").write_text(f"{declared} int main(void) {{ return {summed} != 3 * '2'; }}")
    # fmpy has changed its copy of the standard's header to ignore the prefix.
    header = shutil.copytree(hosts.HEADERS, tmp_path / "include") / "fmi2Functions.h"
    prefixed = (
        "JOINED(FMI2_FUNCTION_PREFIX, name)\n#define JOINED(a, b) J(a, b)\n#define J(a, b) a##b"
    )
    header.write_text(header.read_text().replace("Name(name) name", f"Name(name) {prefixed}"))
    subprocess.run(["cc", "-Iinclude", "main.c", *sources, "-lm"], cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "a.out"], check=True)


def test_plants_whose_names_differ_have_identifiers_that_differ(tmp_path):
    names = ("unit-1", "unit_1", "unit 1", "冷", "暖")
    paths = (coldloop.export_fmu(tmp_path / "a.fmu", plant().changed({"name": n})) for n in names)
    found = {fmpy.read_model_description(path).coSimulation.modelIdentifier for path in paths}
    assert len(found) == len(names)
    assert all(name.isascii() and name.isidentifier() for name in found)


@needs_compiler
@pytest.mark.long
def test_on_arm_the_demo_uses_a_native_fmu_in_that_platforms_folder(tmp_path, monkeypatch, caplog):
    """The machine only claims to be one, so its binary still runs here."""
    monkeypatch.setattr(platform, "machine", lambda: "arm64")
    assert coldloop.demo(tmp_path).status == "ok"
    assert "uses a native FMU" in caplog.text
    names = zipfile.ZipFile(tmp_path / "seville_reduced.fmu").namelist()
    assert [name.split("/")[1] for name in names if name.startswith("binaries")] == [
        "aarch64-linux"
    ]


def test_on_windows_cc_keeps_its_backslashes(monkeypatch):
    program = r"C:\Program Files\llvm\clang.exe"
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setattr(compiler.shutil, "which", lambda name: name == program)
    for named, flags in ((program, []), (rf'"{program}" -IC:\inc', [r"-IC:\inc"])):
        monkeypatch.setenv("CC", named)
        assert compiler.c_compiler() == [program, *flags]
