import subprocess
import zipfile
from pathlib import Path

import fmpy
import pytest
from fmpy.validation import validate_fmu

import coldloop
from validation.importers import hosts
from validation.importers.hosts import FIGURE_3_STEPS, in_python
from validation.support import mostly_long, needs_compiler

MODELS = pytest.mark.parametrize("model", mostly_long(["reduced", "smb"], ["smb"]))


@MODELS
@pytest.mark.parametrize(
    "importer", ["in_fmpy", "in_libcosimpy", pytest.param("in_c", marks=needs_compiler)]
)
def test_every_importer_gives_the_python_models_figure_3(export, model, kind, importer, tmp_path):
    if (importer, kind) == ("in_c", "python") and not hosts.shared_python():
        pytest.skip("this Python has no shared library")
    found = getattr(hosts, importer)(export(model, kind), FIGURE_3_STEPS, tmp_path)
    assert found == pytest.approx(in_python(model, FIGURE_3_STEPS), rel=1e-9)


@pytest.mark.wine
@pytest.mark.parametrize("model", ["reduced", "smb"])
def test_one_file_holds_three_platforms_and_the_windows_binary_runs(model, tmp_path):
    platforms = ["darwin64", "linux64", "win64"]
    path = coldloop.export_fmu(tmp_path / "all.fmu", model=model, native=True, platforms=platforms)
    assert (validate_fmu(str(path)), sorted(fmpy.supported_platforms(path))) == (
        [],
        ["c-code", *platforms],
    )
    expected = pytest.approx(in_python(model, FIGURE_3_STEPS), rel=1e-6)
    assert hosts.in_wine(path, FIGURE_3_STEPS, tmp_path) == expected
    assert hosts.in_c(path, FIGURE_3_STEPS, tmp_path) == expected


@MODELS
def test_a_native_fmu_exports_only_fmi_and_needs_only_the_c_library(export, model, tmp_path):
    (binary,) = Path(fmpy.extract(export(model, "native"), tmp_path)).glob("binaries/*/*")
    listed = subprocess.check_output(["nm", "-D", "--defined-only", binary], text=True)
    names = [line.split()[-1] for line in listed.splitlines()]
    assert (len(names), {name[:4] for name in names}) == (34, {"fmi2"})
    headers = subprocess.check_output(["objdump", "-p", binary], text=True).splitlines()
    assert {line.split()[1].split(".")[0] for line in headers if "NEEDED" in line} <= {
        "libc",
        "libm",
    }


@pytest.mark.long
def test_its_own_sources_build_and_run_clean_under_the_sanitizers(export, tmp_path):
    path, flags = (
        export("smb", "native"),
        ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
    )
    zipfile.ZipFile(path).extractall(tmp_path / "own")
    build = [
        "cc",
        "-fPIC",
        f"-I{hosts.HEADERS}",
        "-DFMI2_OVERRIDE_FUNCTION_PREFIX",
        "-DCOLDLOOP_KERNELS_APART",
    ]
    folder = tmp_path / "own/sources"
    subprocess.run(
        [*build, "-fsanitize=address", "-O1", "-xc", "-c", "kernels.h"], cwd=folder, check=True
    )
    link = ["-Wall", "-Werror", "-shared", "fmi2.c", "kernels.o", "-o", "checked.so", "-lm"]
    subprocess.run([*build, *flags, *link], cwd=folder, check=True)
    steps = [(1.0, 35, 48), (0.5, 35, 49)]
    host = hosts.build_host(tmp_path, *flags)
    found, _ = hosts.run_host([host], path, steps, tmp_path, 100, folder / "checked.so")
    assert found == pytest.approx(in_python("smb", steps))
