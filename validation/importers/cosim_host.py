"""Step an FMU with libcosimpy: cosim_host.py FMU IN.npz OUT.npy"""

import sys

import numpy as np
from libcosimpy.CosimExecution import CosimExecution
from libcosimpy.CosimManipulator import CosimManipulator
from libcosimpy.CosimObserver import CosimObserver
from libcosimpy.CosimSlave import CosimLocalSlave

given = np.load(sys.argv[2])
steps = given["steps"].tolist()
shown = given["shown"].tolist()
execution = CosimExecution.from_step_size(step_size=steps[0][0] * 1e9)
slave = execution.add_local_slave(CosimLocalSlave(fmu_path=sys.argv[1], instance_name="plant"))
observer = CosimObserver.create_last_value()
manipulator = CosimManipulator.create_override()
execution.add_observer(observer)
execution.add_manipulator(manipulator)
for reference, value in enumerate(steps[0][1:]):
    execution.real_initial_value(slave, reference, value)
results = []
for _, *move in steps:
    manipulator.slave_real_values(slave, [0, 1], move)
    assert execution.step()
    results.append(observer.last_real_values(slave, shown))
np.save(sys.argv[3], results)
