/* A bare FMI 2.0 host.  host LIBRARY GUID RESOURCES_URL CYCLES OUTPUT_REFERENCE... < STEPS
 *
 * Each line of STEPS is a step's length, speed and opening; the first also gives the start. In each
 * cycle it instantiates, steps, saves and restores, resets, steps again, and frees. It prints the
 * outputs after each step of the first pass, and on stderr the processor seconds that pass took.
 */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "fmi2FunctionTypes.h"

#ifdef _WIN32
#include <windows.h>
#define OPEN(path) (void *)LoadLibraryA(path)
#define FIND(name) (void *)GetProcAddress((HMODULE)library, name)
#else
#include <dlfcn.h>
#define OPEN(path) dlopen(path, RTLD_NOW)
#define FIND(name) dlsym(library, name)
#endif

#define FMI(name) ((fmi2##name##TYPE *)FIND("fmi2" #name))
#define CHECK(call) \
    if ((call) != fmi2OK) { fprintf(stderr, "failed: %s\n", #call); exit(1); }

enum { MOST_STEPS = 20000, MOST_OUTPUTS = 16 };
static double steps[MOST_STEPS][3], results[MOST_STEPS][MOST_OUTPUTS];

static void say(void *environment, fmi2String name, fmi2Status status, fmi2String category, fmi2String text, ...) {
    fprintf(stderr, "%s\n", text);
}

int main(int argc, char **argv) {
    const fmi2CallbackFunctions callbacks = {say, calloc, free, NULL, NULL};
    const fmi2ValueReference inputs[] = {0, 1};
    fmi2ValueReference outputs[MOST_OUTPUTS];
    void *library = OPEN(argv[1]);
    int count = 0, shown = argc - 5;
    if (!library) return 2;
    fmi2SetRealTYPE *set = FMI(SetReal);
    fmi2GetRealTYPE *get = FMI(GetReal);
    fmi2DoStepTYPE *step = FMI(DoStep);
    for (int i = 0; i < shown; i++) outputs[i] = (fmi2ValueReference)atoi(argv[5 + i]);
    while (count < MOST_STEPS && scanf("%lf %lf %lf", steps[count], steps[count] + 1, steps[count] + 2) == 3) count++;

    for (int cycle = 0; cycle < atoi(argv[4]); cycle++) {
        fmi2Component c = FMI(Instantiate)("plant", fmi2CoSimulation, argv[2], argv[3], &callbacks, 0, 1);
        if (!c) return 3;
        for (int pass = 0; pass < 2; pass++) {
            fmi2FMUstate state = NULL;
            double now = 0;
            CHECK(set(c, inputs, 2, steps[0] + 1));
            CHECK(FMI(SetupExperiment)(c, 0, 0, 0, 0, 0));
            CHECK(FMI(EnterInitializationMode)(c));
            CHECK(FMI(ExitInitializationMode)(c));
            clock_t started = clock();
            for (int i = 0; i < (pass ? 1 : count); now += steps[i++][0]) {
                CHECK(set(c, inputs, 2, steps[i] + 1));
                CHECK(step(c, now, steps[i][0], 1));
                CHECK(get(c, outputs, shown, results[i]));
            }
            if (!cycle && !pass) {
                fprintf(stderr, "%g\n", (double)(clock() - started) / CLOCKS_PER_SEC);
                for (int i = 0; i < count * shown; i++) printf("%.17g\n", results[i / shown][i % shown]);
            }
            CHECK(FMI(GetFMUstate)(c, &state));
            CHECK(FMI(SetFMUstate)(c, state));
            CHECK(FMI(FreeFMUstate)(c, &state));
            CHECK(FMI(Terminate)(c));
            CHECK(FMI(Reset)(c));
        }
        FMI(FreeInstance)(c);
    }
    fflush(stdout);
    if (getenv("LD_PRELOAD")) _Exit(0); /* pythonfmu sometimes aborts as it finalises Python */
    return 0;
}
