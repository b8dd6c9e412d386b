package Modelica "Just enough of the standard library's names to run the exported examples without it"
  package Icons
    partial package Package end Package;
    partial package ExamplesPackage end ExamplesPackage;
    partial package InterfacesPackage end InterfacesPackage;
    partial package InternalPackage end InternalPackage;
    partial class Information end Information;
    partial model Example end Example;
    partial record Record end Record;
  end Icons;

  package Blocks
    package Interfaces
      connector RealInput = input Real;
      connector RealOutput = output Real;
      connector BooleanInput = input Boolean;
      connector BooleanOutput = output Boolean;
    end Interfaces;

    package Types
      type SimpleController = enumeration(PI);
      type Init = enumeration(InitialOutput);
    end Types;

    package Sources
      block RealExpression
        Interfaces.RealOutput y;
      end RealExpression;

      block BooleanExpression
        Interfaces.BooleanOutput y;
      end BooleanExpression;

      block Constant
        extends RealExpression(y=k);
        parameter Real k;
      end Constant;

      block Step
        extends RealExpression(y=if time < startTime then offset else offset + height);
        parameter Real offset, height, startTime;
      end Step;
    end Sources;

    package Continuous
      block LimPID "A PI law with limits, and no guard against wind-up"
        parameter Types.SimpleController controllerType;
        parameter Types.Init initType;
        parameter Real k, Ti, yMin, yMax, y_start, kFF = 0;
        parameter Boolean withFeedForward = false;
        Interfaces.RealInput u_s, u_m;
        Interfaces.RealInput u_ff if withFeedForward;
        Interfaces.RealOutput y;
      protected
        Interfaces.RealInput ahead;
        Real action, integral;
      initial equation
        action = y_start;
      equation
        connect(u_ff, ahead);
        if not withFeedForward then ahead = 0; end if;
        der(integral) = (u_s - u_m)/Ti;
        action = k*(u_s - u_m + integral);
        y = max(yMin, min(yMax, action + kFF*ahead));
      end LimPID;
    end Continuous;
  end Blocks;
  annotation (version="4.0.0");
end Modelica;
