"""The text of a Modelica package: `package.mo`, filled in from a plant and its FMU's variables."""

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from string import Template

from ..core.control.baselines.pi import ProportionalIntegral
from ..core.plants.limits import SPEED, VALVE
from ..core.plants.plant import Plant, duty_of
from ..core.plants.site import SITES
from ..core.signals import INPUTS, OUTPUTS, Cycle
from .modelica_controller import controller_parts
from .modelica_syntax import LEFT, RIGHT, connector, declared, group, height, lines, quoted
from .variables import Variable

MARK = "Written by coldloop. The next export to this folder replaces this file."
BLOCKS = {"reduced": "Reduced", "smb": "SMB"}
SERVICE = "coldloop_service"
"""The name of the controller's C file in the package."""
_MORE_HEAT = 0.05  # what the PI example's step asks for

_BLOCK = """
  block {block} "The {title}"
    extends Interfaces.PartialPlant;
  protected
    Internal.{block}Object object = Internal.{block}Object(cat(1, first, figures));
  equation
    when {{initial(), sample(start_time, sample_time_s)}} then
      results = Internal.advance{block}(object, time, {{pre(held[i]) for i in 1:size(held, 1)}});
    end when;
    annotation (defaultComponentName="plant", Icon(graphics={{
      Text(extent={{{{-70,-92}},{{70,-72}}}}, textString="{block}")}}));
  end {block};
"""

_EXTERNAL = """
    class {block}Object
      extends ExternalObject;
      function constructor
        input Real values[:];
        output {block}Object object;
      external "C" object = {prefix}_plant_construct(values, size(values, 1))
        {source};
      end constructor;
      function destructor
        input {block}Object object;
      external "C" {prefix}_plant_destroy(object)
        {source};
      end destructor;
    end {block}Object;

    impure function advance{block}
      input {block}Object object;
      input Real now;
      input Real inputs[:];
      output Real results[{count}];
    external "C" {prefix}_plant_advance(object, now, inputs, size(inputs, 1), results)
      {source};
    end advance{block};"""

_SOURCE = (
    r'annotation (Include="#include \"{}.c\"", IncludeDirectory="modelica://{}/Resources/Include")'
)


def package_text(
    package: str,
    plant: Plant,
    model: str,
    start: Cycle,
    variables: Sequence[Variable],
    prefixes: Mapping[str, str],
    titles: Mapping[str, str],
) -> str:
    """Fill in the template of `package.mo`.

    The examples run `model` from `start`. `prefixes` begin the names in each model's C.
    """
    inputs, parameters, outputs = (
        [v for v in variables if v.causality == kind] for kind in ("input", "parameter", "output")
    )
    conditions = [v for v in inputs if v.name not in INPUTS]
    parts: dict[str, list[Variable]] = {}
    for variable in parameters:
        parts.setdefault(variable.name.rpartition(".")[0], []).append(variable)
    loose = parts.pop("")
    return Template((Path(__file__).parent / "package.mo").read_text()).substitute(
        _pi_example(plant, start)
        | _wires(plant, [v.name for v in inputs])
        | controller_parts(plant, start),
        service_source=_SOURCE.format(SERVICE, package),
        package=package,
        mark=MARK,
        title=quoted(f"{plant.name}: a {plant.refrigerant} refrigeration plant"),
        plant=quoted(html.escape(f"{plant.name} ({plant.refrigerant})")),
        block=BLOCKS[model],
        blocks="".join(_BLOCK.format(block=b, title=titles[m]) for m, b in BLOCKS.items()),
        externals="\n".join(
            _EXTERNAL.format(
                block=block,
                prefix=prefixes[name],
                count=len(outputs),
                source=_SOURCE.format(prefixes[name], package),
            )
            for name, block in BLOCKS.items()
        ),
        records="".join(map(_record, parts, parts.values())),
        sample_time=float(plant.control.sample_time_s),
        parameters=lines(
            *(f"{_parameter(v, v.name)};" for v in loose),
            *(f"parameter {_type(part)} {part};" for part in parts),
            *(f"{_parameter(v, f'initial_{v.name}')} {group('At the start')};" for v in inputs),
            *(
                f'parameter Boolean use_{v.name} = false "Take it from a connector" '
                f"{group('Conditions', 'Evaluate=true, choices(checkBox=true), ')};"
                for v in conditions
            ),
        ),
        connectors=lines(*_connectors(inputs, outputs)),
        held=lines(*(f"Modelica.Blocks.Interfaces.RealInput taken_{v.name};" for v in conditions)),
        input_count=len(inputs),
        figure_count=len(parameters),
        output_count=len(outputs),
        first=_listed(f"initial_{v.name}" for v in inputs),
        figures=_listed(v.name for v in parameters),
        inputs=_listed(f"taken_{v.name}" if v in conditions else v.name for v in inputs),
        equations=lines(
            *(f"connect({v.name}, taken_{v.name});" for v in conditions),
            *(
                f"if not use_{v.name} then taken_{v.name} = initial_{v.name}; end if;"
                for v in conditions
            ),
            *(
                f"{v.name} = {'integer' if v.signal.whole else 'Internal.number'}(results[{i}]);"
                for i, v in enumerate(outputs, start=1)
            ),
        ),
    )


def _pi_example(plant: Plant, start: Cycle) -> dict[str, str]:
    # A block shows what a move did only at the next sample.
    site = replace(SITES["ideal"], delay_s=plant.control.sample_time_s)
    loops = ProportionalIntegral(replace(plant, site=site), None)
    *tunings, valve_by_speed = loops.gains(plant.control.sample_time_s)
    speed, valve = (
        f"k={gain * getattr(start, name):.4g}, Ti={time:.4g}, yMin={low!r}, yMax={high!r}"
        for name, (gain, time) in zip((SPEED, VALVE), tunings, strict=True)
        for low, high in [getattr(plant.limits, name)]
    )
    duty = duty_of(plant)
    outlet, inlet = getattr(start, duty.outlet), getattr(start, duty.inlet)
    return {
        "outlet": f"{outlet:.3f}",
        "outlet_name": duty.outlet,
        "outlet_step": f"{_MORE_HEAT * (outlet - inlet):.2g}",
        "superheat": f"{max(loops.superheat, start.superheat_k):.4g}",
        "speed_tuning": speed,
        "valve_tuning": valve,
        "valve_by_speed": f"{valve_by_speed * getattr(start, VALVE) / getattr(start, SPEED):.4g}",
    }


def _wires(plant: Plant, inputs: list[str]) -> dict[str, str]:
    """Where the examples' wires meet their plant, whose icon is drawn at 0.4 of its size."""
    outputs = list(OUTPUTS)
    ends = {
        "speed": SPEED,
        "opening": VALVE,
        "outlet": duty_of(plant).outlet,
        "superheat": "superheat_k",
    }
    return {
        f"{end}_y": f"{0.4 * height(side.index(name), len(side)):g}"
        for end, name in ends.items()
        for side in [inputs if name in inputs else outputs]
    }


def _connectors(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> Iterable[str]:
    """Down the left of the icon, and down its right."""
    wired = [v for v in outputs if v.name in OUTPUTS]
    for index, variable in enumerate(inputs):
        condition = "" if variable.name in INPUTS else f" if use_{variable.name}"
        signal = replace(variable.signal, is_flag=False)  # as in the FMU, each is a Real
        yield connector(signal, LEFT, index, len(inputs), condition)
    for index, variable in enumerate(wired):
        yield connector(variable.signal, RIGHT, index, len(wired))
    for variable in outputs:
        if variable not in wired:
            signal = variable.signal
            typed = f"Integer {signal.name}" if signal.whole else f"Real {declared(signal)}"
            yield f'output {typed} "{quoted(signal.description)}";'


def _type(part: str) -> str:
    return part.title().replace("_", "")


def _record(part: str, members: Sequence[Variable]) -> str:
    name = _type(part)
    fields = lines(*(f"{_parameter(v, v.name.partition('.')[2])};" for v in members))
    return f"\n    record {name}\n      extends Modelica.Icons.Record;\n{fields}\n    end {name};\n"


def _parameter(variable: Variable, name: str) -> str:
    signal = variable.signal
    return (
        f'parameter Real {name}(unit="{signal.unit.fmi_name}", min={signal.low:g}, '
        f'max={signal.high:g}) = {float(variable.start or 0)!r} "{quoted(signal.description)}"'
    )


def _listed(names: Iterable[str]) -> str:
    return ",\n".join(f"          Internal.number({name})" for name in names)
