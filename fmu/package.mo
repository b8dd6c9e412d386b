within;
package $package "$title"
  extends Modelica.Icons.Package;
  // $mark

  package UsersGuide "User's guide"
    extends Modelica.Icons.Information;
    annotation (DocumentationClass=true, Documentation(info="<html>
<p>This package simulates the refrigeration plant <b>$plant</b>. <code>SMB</code> is the switched
moving-boundary model, which also covers stops, starts and flooding. <code>Reduced</code> is quicker, and
needs a running compressor. They have the same connectors, so either can replace the other.</p>
<h4>Wiring</h4>
<p>Wire the compressor's speed and the valve's opening. Each condition, such as an inlet temperature, keeps
its <code>initial_</code> value until you set its <code>use_</code> parameter, which shows its connector.
Each name ends in its unit: pressures are in bar absolute, and temperatures in degrees Celsius. Results
without a connector, such as the modes and the energy totals, are variables of the block.</p>
<h4>Time</h4>
<p>A block starts in the steady state of its <code>initial_</code> parameters and its charge. It reads its
inputs once in each <code>sample_time_s</code>, holds them, and gives the result at the next sample. So it
makes no algebraic loop. It has its own integrator: your solver and tolerance do not change its results.
Shorten the sample time to see fast transients.</p>
<h4>The controller</h4>
<p><code>Controller</code> asks coldloop's service for each move, so start
<code>coldloop serve --plant Resources/documentation/plant.toml</code> on this machine first. Switch on each
input that you wire, and one demand. <code>running</code> gives it leave to start and stop the compressor,
which it does with <code>run</code>.</p>
<h4>Figures</h4>
<p>The plant file's numbers are parameters. Its fluids are compiled in, so export again to change them.</p>
<h4>When it stops</h4>
<p>A value out of range, or a state that the model does not cover, ends the simulation with a message that
names it. A block cannot step back in time, and has no continuous states for your tool to linearise: use
<code>coldloop linearize</code> for that.</p>
<h4>What it needs</h4>
<p>The Modelica Standard Library 4, and your tool's C compiler. The C is in <code>Resources/Include</code>,
and its licences and the plant file are in <code>Resources/documentation</code>.</p>
</html>"));
  end UsersGuide;

  package Examples "Models to run"
    extends Modelica.Icons.ExamplesPackage;

    model StepTest "The speed rises at 100 s, and the valve closes a little at 400 s"
      extends Modelica.Icons.Example;
      replaceable $block plant constrainedby Interfaces.PartialPlant
        annotation (choicesAllMatching=true, Placement(transformation(extent={{0,-40},{80,40}})));
      Modelica.Blocks.Sources.Step speed(
        offset=plant.initial_compressor_speed_hz, height=0.05*plant.initial_compressor_speed_hz, startTime=100)
        annotation (Placement(transformation(extent={{-70,24},{-50,44}})));
      Modelica.Blocks.Sources.Step opening(
        offset=plant.initial_valve_opening_pct, height=-0.05*plant.initial_valve_opening_pct, startTime=400)
        annotation (Placement(transformation(extent={{-70,-20},{-50,0}})));
    equation
      connect(speed.y, plant.compressor_speed_hz) annotation (Line(points={{-49,34},{-26,34},{-26,$speed_y},{-2,$speed_y}}, color={0,0,127}));
      connect(opening.y, plant.valve_opening_pct)
        annotation (Line(points={{-49,-10},{-26,-10},{-26,$opening_y},{-2,$opening_y}}, color={0,0,127}));
      annotation (experiment(StopTime=700, Interval=1));
    end StepTest;

    model PILoop "The speed holds the outlet, whose setpoint steps at 900 s, and the valve holds the superheat"
      extends Modelica.Icons.Example;
      replaceable $block plant constrainedby Interfaces.PartialPlant
        annotation (choicesAllMatching=true, Placement(transformation(extent={{0,-40},{80,40}})));
      Modelica.Blocks.Sources.Step outletSetpoint(offset=$outlet, height=$outlet_step, startTime=900)
        annotation (Placement(transformation(extent={{-100,60},{-80,80}})));
      Modelica.Blocks.Sources.Constant superheatSetpoint(k=$superheat)
        annotation (Placement(transformation(extent={{-100,-20},{-80,0}})));
      Modelica.Blocks.Continuous.LimPID speed(
        controllerType=Modelica.Blocks.Types.SimpleController.PI,
        $speed_tuning,
        initType=Modelica.Blocks.Types.Init.InitialOutput, y_start=plant.initial_compressor_speed_hz)
        annotation (Placement(transformation(extent={{-60,60},{-40,80}})));
      Modelica.Blocks.Continuous.LimPID opening(
        controllerType=Modelica.Blocks.Types.SimpleController.PI,
        $valve_tuning,
        withFeedForward=true, kFF=$valve_by_speed,
        initType=Modelica.Blocks.Types.Init.InitialOutput, y_start=plant.initial_valve_opening_pct)
        annotation (Placement(transformation(extent={{-60,-20},{-40,0}})));
      Modelica.Blocks.Sources.RealExpression speedChange(y=speed.y - plant.initial_compressor_speed_hz)
        annotation (Placement(transformation(extent={{-10,-60},{-30,-40}})));
    equation
      connect(outletSetpoint.y, speed.u_s) annotation (Line(points={{-79,70},{-62,70}}, color={0,0,127}));
      connect(superheatSetpoint.y, opening.u_s) annotation (Line(points={{-79,-10},{-62,-10}}, color={0,0,127}));
      connect(speedChange.y, opening.u_ff) annotation (Line(points={{-31,-50},{-44,-50},{-44,-22}}, color={0,0,127}));
      connect(speed.y, plant.compressor_speed_hz)
        annotation (Line(points={{-39,70},{-20,70},{-20,$speed_y},{-2,$speed_y}}, color={0,0,127}));
      connect(opening.y, plant.valve_opening_pct)
        annotation (Line(points={{-39,-10},{-20,-10},{-20,$opening_y},{-2,$opening_y}}, color={0,0,127}));
      connect(plant.$outlet_name, speed.u_m)
        annotation (Line(points={{82,$outlet_y},{90,$outlet_y},{90,52},{-50,52},{-50,58}}, color={0,0,127}));
      connect(plant.superheat_k, opening.u_m)
        annotation (Line(points={{82,$superheat_y},{90,$superheat_y},{90,-70},{-50,-70},{-50,-22}}, color={0,0,127}));
      annotation (experiment(StopTime=1800, Interval=1), Documentation(info="<html>
<p>The gains come from the SIMC rule and this plant's step responses, with perfect sensors. As in a good valve
driver, the valve also follows each change of speed at once.</p>
</html>"));
    end PILoop;

    model HoldTemperature "The service holds a tank or a room at light load, and starts and stops the plant"
      extends Modelica.Icons.Example;
      parameter Real heat_load_w(unit="W") = $example_load;
      parameter Real heat_capacity_j_k(unit="J/K") = $example_heat_capacity;
      Real load_c(unit="degC", start=plant.initial_$inlet_name, fixed=true);
      SMB plant(use_$inlet_name=true) annotation (Placement(transformation(extent={{10,-40},{90,40}})));
      Controller controller(use_load_c=true, use_setpoint_load_c=true, use_running=true, use_$inlet_name=true)
        annotation (Placement(transformation(extent={{-90,-40},{-10,40}})));
      Modelica.Blocks.Sources.RealExpression load(y=load_c);
      Modelica.Blocks.Sources.Constant setpoint(k=plant.initial_$inlet_name);
      Modelica.Blocks.Sources.BooleanExpression contactor(y=pre(controller.run));
    equation
      heat_capacity_j_k*der(load_c) = ($warming)*(plant.$heat_name - heat_load_w);
      connect(load.y, plant.$inlet_name);
      connect(load.y, controller.$inlet_name);
      connect(load.y, controller.load_c);
      connect(setpoint.y, controller.setpoint_load_c);
      connect(contactor.y, controller.running);
      connect(plant.evaporator_pressure_bara, controller.evaporator_pressure_bara);
      connect(plant.condenser_pressure_bara, controller.condenser_pressure_bara);
      connect(plant.$outlet_name, controller.$outlet_name);
      connect(plant.superheat_k, controller.superheat_k);
      connect(controller.compressor_speed_hz, plant.compressor_speed_hz);
      connect(controller.valve_opening_pct, plant.valve_opening_pct);
      annotation (experiment(StopTime=7200, Interval=5));
    end HoldTemperature;
  end Examples;
$blocks
  block Controller "coldloop's predictive controller, with its thermostat and sequencer. It asks the service."
    parameter Integer port(min=1, max=65535) = 8000 "Where `coldloop serve` listens on this machine";
    parameter Real sample_time_s(unit="s", min=1e-6) = $sample_time "The time between moves";
$controller_parameters
$controller_connectors
  protected
$controller_held
    Internal.Service service = Internal.Service(port);
    discrete String fields(start="", fixed=true) "The members of the last request";
    parameter Real start_time(unit="s", fixed=false);
  initial equation
    start_time = time;
$controller_first
  equation
$controller_wiring
    when sample(start_time, sample_time_s) then
        fields = $controller_fields;
$controller_answers
    end when;
    annotation (defaultComponentName="controller", Icon(coordinateSystem(initialScale=0.4), graphics={
      Rectangle(extent={{-100,-100},{100,100}}, lineColor={0,0,127}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
      Text(extent={{-70,-20},{70,20}}, textString="PNMPC"),
      Text(extent={{-100,104},{100,124}}, textString="%name", textColor={0,0,255})}));
  end Controller;

  package Interfaces "What the models share"
    extends Modelica.Icons.InterfacesPackage;
$records
    partial block PartialPlant "A plant's connectors and parameters"
      parameter Real sample_time_s(unit="s", min=1e-6) = $sample_time "How long the inputs are held";
$parameters
$connectors
    protected
$held
      parameter Real first[$input_count] = {
$first};
      parameter Real figures[$figure_count] = {
$figures};
      discrete Real held[$input_count](start=first, each fixed=true) "The inputs at the last sample";
      discrete Real results[$output_count](each start=0, each fixed=true);
      parameter Real start_time(unit="s", fixed=false);
    initial equation
      start_time = time;
    equation
      when {initial(), sample(start_time, sample_time_s)} then
        held = {
$inputs};
      end when;
$equations
      annotation (Icon(coordinateSystem(initialScale=0.4), graphics={
        Rectangle(extent={{-100,-100},{100,100}}, lineColor={0,0,127}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
        Line(points={{-45,0},{-45,50},{45,50},{45,0}}, color={200,50,40}, thickness=0.5),
        Line(points={{-45,0},{-45,-50},{45,-50},{45,0}}, color={30,100,200}, thickness=0.5),
        Rectangle(extent={{-28,40},{28,60}}, fillColor={200,50,40}, fillPattern=FillPattern.Solid),
        Rectangle(extent={{-28,-60},{28,-40}}, fillColor={30,100,200}, fillPattern=FillPattern.Solid),
        Ellipse(extent={{27,-18},{63,18}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
        Line(points={{31,-11},{39,17}}), Line(points={{59,-11},{51,17}}),
        Polygon(points={{-55,16},{-35,16},{-55,-16},{-35,-16},{-55,16}}, fillColor={255,255,255}, fillPattern=FillPattern.Solid),
        Text(extent={{-100,104},{100,124}}, textString="%name", textColor={0,0,255})}));
    end PartialPlant;
  end Interfaces;

  package Internal "The calls into C"
    extends Modelica.Icons.InternalPackage;

    function number "A value without its unit, as one array holds values of many"
      input Real value;
      output Real plain;
    algorithm
      plain := value;
    end number;

    function member "A further member of a JSON object"
      input String key;
      input Real value;
      output String text;
    algorithm
      text := ",\"" + key + "\":" + String(value, significantDigits=17);
    end member;

    class Service
      extends ExternalObject;
      function constructor
        input Integer port;
        output Service service;
      external "C" service = coldloop_service_construct(port)
        $service_source;
      end constructor;
      function destructor
        input Service service;
      external "C" coldloop_service_destroy(service)
        $service_source;
      end destructor;
    end Service;

    impure function answer
      input Service service;
      input Real now;
      input String fields;
      input String key;
      output Real value;
    external "C" value = coldloop_service_answer(service, now, fields, key)
      $service_source;
    end answer;
$externals
  end Internal;

  annotation (uses(Modelica(version="4.0.0")), Documentation(info="<html>
<p>Start with the <a href=\"modelica://$package.UsersGuide\">user's guide</a>, or run an
<a href=\"modelica://$package.Examples\">example</a>.</p>
</html>"));
end $package;
