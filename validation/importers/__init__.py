"""Programs that import our FMUs: fmpy, libcosimpy and a C host."""
