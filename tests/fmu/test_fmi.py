"""What both kinds of FMU promise their host."""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

import coldloop
from validation.importers.hosts import in_fmpy, in_python, instance
from validation.support import INPUTS, MEASURED, inputs, mostly_long, needs_compiler, plant

FLOOD_AND_STOP = [(0.003, 35, 48), (20, 30, 95), (7.5, 0, 60), (120, 0, 60), (60, 40, 45)]
# For a test that needs a native FMU other than the one that most share. Each is slow to compile.
NATIVE_IS_LONG = pytest.mark.parametrize("kind", mostly_long(["python", "native"], ["python"]))


@pytest.mark.parametrize("natives", mostly_long([["smb"], ["reduced"]], [["smb"]]), ids=str)
def test_all_plant_fmus_validate_and_have_the_same_variables(export, natives):
    paths = [export(model, "python") for model in ("reduced", "smb")]
    paths += [export(model, "native") for model in natives]
    assert [validate_fmu(str(path)) for path in paths] == [[]] * 3
    lists = [
        [
            (v.name, v.valueReference, v.causality, v.unit, v.start)
            for v in description.modelVariables
        ]
        for description in map(fmpy.read_model_description, paths)
    ]
    assert lists == [lists[0]] * 3


@NATIVE_IS_LONG
def test_two_plants_and_two_instances_in_one_process_keep_apart(export, kind, tmp_path):
    steps = [(5, 35, 48), (5, 45, 40), (30, 45, 55)]
    names = ["seville", "chiller", "seville", "seville"]
    shifted = [
        [(dt, speed + 2 * index, a) for dt, speed, a in steps] for index in range(len(names))
    ]
    with ExitStack() as stack:
        plants = [
            stack.enter_context(instance(export("smb", kind, name), tmp_path / str(index)))
            for index, name in enumerate(names)
        ]
        for each, own in zip(plants, shifted, strict=True):
            each.start(**inputs(*own[0][1:]))
        turns = [
            [each.run([own[k]])[0] for each, own in zip(plants, shifted, strict=True)]
            for k in range(3)
        ]
    for index, name in enumerate(names):
        assert np.array(turns)[:, index] == pytest.approx(
            in_python("smb", shifted[index], plant(name)), rel=1e-9
        )


def test_instances_of_one_binary_run_on_two_threads(export, tmp_path):
    runs = [[(5, 35 + (k + shift) % 9, 45 + k % 7) for k in range(200)] for shift in (0, 4)]
    with instance(export("smb", "native"), tmp_path) as one:
        description = fmpy.read_model_description(tmp_path)
        other = type(one).__new__(type(one))
        vars(other).update(vars(one), fmi=fmpy.instantiate_fmu(str(tmp_path), description))
        with ThreadPoolExecutor(2) as pool:
            found = list(
                pool.map(lambda p, s: p.start(**inputs(*s[0][1:])).run(s), (one, other), runs)
            )
        other.fmi.freeInstance()
    assert found == [pytest.approx(in_python("smb", steps), rel=1e-9) for steps in runs]


def test_a_restored_state_repeats_bit_for_bit_across_mode_switches(export, kind, tmp_path):
    with (
        instance(export("smb", kind), tmp_path / "a") as one,
        instance(export("smb", kind), tmp_path / "b") as two,
    ):
        one.start(charge_kg=0.45).step(3, 44, 50)
        state = one.fmi.getFMUState()
        saved, first = one.fmi.serializeFMUstate(state), one.run(FLOOD_AND_STOP)
        assert first[:, -1].min() == 0 < first[0, -1]  # superheat went, so the mode changed
        one.fmi.setFMUState(state)
        two.fmi.setFMUState(two.fmi.deSerializeFMUstate(saved))
        for each in (one, two):
            each.time = 3.0
            assert (each.run(FLOOD_AND_STOP) == first).all()
        with pytest.raises(FMICallException):
            two.fmi.setFMUState(two.fmi.deSerializeFMUstate(saved[:-9] + b"123456789"))


@NATIVE_IS_LONG
def test_parameters_take_effect_and_reset_undoes_them(export, kind, tmp_path):
    changes = {"compressor.swept_volume_m3": 7e-5, "charge_kg": 0.5}
    with instance(export("reduced", kind), tmp_path) as fmu:
        for own in (changes, {}):
            expected = coldloop.steady_cycle(plant().changed(own), **inputs(40, 50)).cop
            assert fmu.start(**own, **inputs(40, 50)).get("cop") == pytest.approx([expected])
            fmu.set(charge_kg=0.37)
            fmu.step(1)
            assert sum(fmu.get("evaporator_charge_kg", "condenser_charge_kg")) == pytest.approx(
                0.37
            )
            fmu.fmi.reset()


MISUSES = {
    "valve_opening_pct = nan": lambda f: f.start().step(5, 35, float("nan")),
    "valve_opening_pct = 101": lambda f: f.start().step(5, 35, 101),
    "step = -5": lambda f: f.start().step(-5),
    "value reference 9999": lambda f: f.start().fmi.getReal([9999]),
    "value reference 0": lambda f: f.start().fmi.getInteger([0]),
    "cop is an output": lambda f: f.start().set(cop=3),
    "after initialisation": lambda f: f.start().set(**{"valve.open_area_m2": 1e-7}),
    "charge_kg = 50 does not fit": lambda f: f.start(charge_kg=50),
    "no steady state": lambda f: f.start(charge_kg=3.8),
    "SMB model": lambda f: f.start().step(5, 0, 50),
}


@NATIVE_IS_LONG
@pytest.mark.parametrize("words", MISUSES)
def test_misuse_gets_an_error_status_and_a_message(export, kind, words, tmp_path):
    with instance(export("reduced", kind), tmp_path) as fmu, pytest.raises(FMICallException):
        MISUSES[words](fmu)
    assert words in fmu.log[-1]


CALLS = {  # in the order of a run, each with the states in which FMI 2.0 (section 4.2.4) allows it
    "setupExperiment": ((), {"instantiated"}),
    "enterInitializationMode": ((), {"instantiated"}),
    "exitInitializationMode": ((), {"initialising"}),
    "doStep": ((0, 1), {"stepping"}),
    "terminate": ((), {"stepping"}),
    "setReal": (([0], [35]), {"instantiated", "initialising", "stepping"}),
    "reset": ((), {"instantiated", "initialising", "stepping", "terminated"}),
}


@NATIVE_IS_LONG
@pytest.mark.parametrize(
    ("state", "calls"),
    [("instantiated", 0), ("initialising", 2), ("stepping", 3), ("terminated", 5)],
)
def test_calls_are_allowed_as_the_standards_state_machine_says(
    export, kind, state, calls, tmp_path
):
    for call, (arguments, allowed) in CALLS.items():
        with instance(export("reduced", kind), tmp_path / call) as fmu:
            for earlier in list(CALLS)[:calls]:
                getattr(fmu.fmi, earlier)(*CALLS[earlier][0])
            if state in allowed:
                getattr(fmu.fmi, call)(*arguments)
                continue
            with pytest.raises(FMICallException):
                getattr(fmu.fmi, call)(*arguments)
            assert state in fmu.log[-1]


@pytest.mark.parametrize(
    "native", [False, pytest.param(True, marks=[needs_compiler, pytest.mark.long])]
)
def test_a_plants_name_stays_text(native, tmp_path):
    name = 'a"b<c>%s */'
    path = coldloop.export_fmu(tmp_path / "odd.fmu", plant().changed({"name": name}), native=native)
    assert fmpy.read_model_description(path).description.startswith(name)
    steps = [(5, 35, 48)]
    assert in_fmpy(path, steps, tmp_path / "odd") == pytest.approx(in_python("reduced", steps))


@pytest.mark.parametrize("model", ["smb", "controller"])
def test_a_python_fmu_needs_only_what_its_notes_list(export, model, tmp_path):
    absent = ["coldloop", "CoolProp", "scipy", "pydantic", "charset_normalizer", "pint", "dateutil"]
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({absent}));"
        "import fmpy; print([fmpy.simulate_fmu(sys.argv[1], "
        "stop_time=10)['time'][-1].item() for _ in range(5)])"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script, export(model, "python")], cwd=tmp_path, text=True
    )
    assert printed.strip() == str([10.0] * 5)


@pytest.mark.parametrize("step", [1, 5])
def test_the_controller_fmu_holds_a_plant_fmu_on_its_demand(export, step, tmp_path):
    assert validate_fmu(str(export("controller", "python"))) == []
    with (
        instance(export("smb", "python"), tmp_path / "plant") as rig,
        instance(export("controller", "python"), tmp_path / "controller") as controller,
    ):
        rig.start(charge_kg=0.377, **inputs(38, 44))
        controller.start(
            initial_compressor_speed_hz=38, initial_valve_opening_pct=44, setpoint_cooling_w=620
        )
        for _ in range(600 // step):  # both step from the same values, as most masters do
            move = controller.get(*INPUTS)
            controller.set(**dict(zip(MEASURED, rig.get(*MEASURED), strict=True)))
            controller.step(step)
            rig.step(step, *move)
        assert rig.get("cooling_w") == pytest.approx([620], abs=1)
        assert controller.get("charge_kg") == pytest.approx([0.377], rel=0.01)


@pytest.mark.long
def test_with_running_the_controller_fmu_stops_and_starts_a_plant_fmu(tmp_path):
    paths = [
        coldloop.export_fmu(tmp_path / f"{model}.fmu", "tank-chiller", model)
        for model in ("smb", "controller")
    ]
    wired, runs, loads = (*MEASURED, "evaporator_secondary_in_c", "load_c"), [], []
    with (
        instance(paths[0], tmp_path / "a") as rig,
        instance(paths[1], tmp_path / "b") as controller,
    ):
        rig.start(load_gain_w=5e3)
        controller.start(setpoint_load_c=12)
        for _ in range(900):
            move = controller.get(*INPUTS)
            read = dict(zip(wired, rig.get(*wired), strict=True))
            controller.set(**read, running=float(move[0] > 0))
            controller.step(5)
            rig.step(5, *move)
            runs += controller.fmi.getInteger([controller.references["run"]])
            loads.append(read["load_c"])
    assert np.count_nonzero(np.diff(runs)) >= 4
    assert loads == pytest.approx([12] * len(loads), abs=1.6)


def test_an_input_a_rounding_error_past_its_limit_is_at_the_limit(export, kind, tmp_path):
    with instance(export("smb", kind), tmp_path) as fmu:
        fmu.start().step(1, -1e-13, 100 + 1e-13)
        assert fmu.get(*INPUTS) == [0, 100]
        with pytest.raises(FMICallException):
            fmu.step(1, 35, 100 + 1e-6)


def test_open_inputs_are_named_and_can_be_switched_off(export, tmp_path):
    path = export("controller", "python")
    description = fmpy.read_model_description(path)
    wired = (*MEASURED[:3], "setpoint_cooling_w")
    left = [v.name for v in description.modelVariables if v.causality == "input"]
    left = [name for name in left if name not in wired]
    with instance(path, tmp_path / "a") as fmu, pytest.raises(FMICallException):
        fmu.start(**dict.fromkeys(left, 0)).step(5)
    on = {v.name for v in description.modelVariables if v.start == "1"}
    assert set(re.findall(r"use_\w+", fmu.log[-1])) == on & {f"use_{name}" for name in left}

    with instance(path, tmp_path / "b") as off, instance(path, tmp_path / "c") as unused:
        off.fmi.setInteger([off.references[f"use_{name}"] for name in left], [0] * len(left))
        off.start(**dict.fromkeys(left, 0), setpoint_cooling_w=650).step(5)
        unused.start(setpoint_cooling_w=650).step(5)
        assert off.get(*INPUTS) == unused.get(*INPUTS) != off.get(*(f"initial_{n}" for n in INPUTS))
    sources = {v.causality for each in description.initialUnknowns for v in each.dependencies}
    assert sources == {"parameter"}
