/* Starting and stepping a plant, for both the FMI layer and the Modelica one.
 *
 * It holds no physics and no step control. Those are in kernels.h, generated from the same
 * expressions that Python runs, and model.h has the variables and the constants. There is no global
 * state, so plants may run on different threads. Each name at file scope is a macro, or begins with
 * `plant_` or `Plant`, so that the Modelica export can find it and make it unique.
 */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "model.h"

#define TEXT_SIZE 400
#define REFUSE(...) (snprintf(why, 2 * TEXT_SIZE, __VA_ARGS__), plant_refused)

typedef struct {
    double step;
    double parameters[PARAMETER_COUNT]; /* what the state was reached under */
    double state[STATE_SIZE];
    double values[VARIABLE_COUNT]; /* the inputs and parameters, then the outputs */
} Plant;

/* A call that is not done leaves the plant as it was, and the reason in `why`. */
typedef enum { plant_done, plant_refused, plant_stuck } PlantOutcome;
typedef char PlantReason[2 * TEXT_SIZE];

static void plant_call(PlantKernel kernel, const double *a, const double *b, const double *c, double *x, double *y) {
    const double *inputs[KERNEL_POINTERS] = {a, b, c};
    double *outputs[KERNEL_POINTERS] = {x, y};
    double work[KERNEL_WORK];
    kernel(inputs, outputs, NULL, work, 0);
}

/* Call the jobs until the integration ends. `old` is null if the parameters have not changed. */
static void plant_integrate(const PlantJob *jobs, double *integration, const double *state, size_t size,
                            const double *parameters, const double *old, double duration, double step,
                            double tolerance, double ticks) {
    double next[INTEGRATION_SIZE];
    const PlantJob *job = jobs;
    memset(next, 0, sizeof next);
    next[INTEGRATION_CHANGED] = old != NULL;
    next[INTEGRATION_REMAINING] = duration;
    next[INTEGRATION_STEP] = step;
    next[INTEGRATION_TOLERANCE] = tolerance;
    next[INTEGRATION_MOST_TICKS] = ticks;
    memcpy(next + INTEGRATION_STATE, state, size * sizeof *state);
    memcpy(integration, next, sizeof next);
    while (job < jobs + JOB_COUNT) {
        plant_call(job->kernel, integration, parameters, old ? old : parameters, next, NULL);
        memcpy(integration + job->start, next, job->length * sizeof *next);
        job = jobs + (int)integration[job->names_next];
    }
}

static void plant_explain(const double *state, const double *parameters, char *text) {
    double readings[READING_COUNT], limits[EDGE_COUNT];
    int i;
    plant_call(READ, state, parameters, NULL, readings, limits);
    snprintf(text, TEXT_SIZE, "%s", STUCK_MESSAGE);
    for (i = EDGE_COUNT - 1; i >= 0; i--) {
        double value = readings[plant_limits[i].reading];
        if (!(plant_limits[i].upper ? value <= limits[i] : value >= limits[i]))
            snprintf(text, TEXT_SIZE, plant_limits[i].message, value, limits[i]);
    }
}

/* The circuit's parameters, from the variables that have been set. */
static void plant_gather(const Plant *plant, double *given) {
    int i;
    for (i = 0; i < PARAMETER_COUNT; i++) given[i] = plant_sources[i] < 0 ? 0 : plant->values[plant_sources[i]];
}

static void plant_keep(Plant *plant, const double *state, const double *given) {
    double readings[READING_COUNT], limits[EDGE_COUNT];
    int i;
    memcpy(plant->state, state, sizeof plant->state);
    memcpy(plant->parameters, given, sizeof plant->parameters);
    plant_call(READ, plant->state, plant->parameters, NULL, readings, limits);
    for (i = FIRST_OUTPUT; i < FIRST_TOTAL; i++) plant->values[i] = readings[plant_variables[i].reading];
}

/* The checks that involve more than one of the circuit's parameters. */
static PlantOutcome plant_check(const double *v, PlantReason why) {
    double most = 0;
    size_t i;
    for (i = 0; i < sizeof plant_volumes / sizeof *plant_volumes; i++) most += v[plant_volumes[i]] * MAX_DENSITY;
    if (v[COMPRESSOR_BUILT_IN_VOLUME_RATIO] > 0 && v[COMPRESSOR_BUILT_IN_VOLUME_RATIO] < 1)
        return REFUSE("compressor.built_in_volume_ratio = %g is not allowed: expected 1 or more, or 0 for none",
                      v[COMPRESSOR_BUILT_IN_VOLUME_RATIO]);
    if (v[CHARGE_KG] > most)
        return REFUSE("charge_kg = %g does not fit: the plant holds at most %.3g kg", v[CHARGE_KG], most);
    if (v[COMPRESSOR_CLEARANCE_VOLUME_M3] > v[COMPRESSOR_SWEPT_VOLUME_M3])
        return REFUSE("compressor.clearance_volume_m3 = %g must not exceed compressor.swept_volume_m3 = %g",
                      v[COMPRESSOR_CLEARANCE_VOLUME_M3], v[COMPRESSOR_SWEPT_VOLUME_M3]);
    return plant_done;
}

static void plant_reset(Plant *plant) {
    int i;
    memset(plant, 0, sizeof *plant);
    plant->step = FIRST_STEP;
    for (i = 0; i < FIRST_OUTPUT; i++) plant->values[i] = plant_variables[i].start;
}

static PlantOutcome plant_set(Plant *plant, size_t place, double value, PlantReason why) {
    const PlantVariable *variable = &plant_variables[place];
    double slack = variable->fixed ? 0 : ROUND_OFF * fmax(fabs(variable->low), fabs(variable->high));
    if (!(value >= variable->low - slack && value <= variable->high + slack))
        return REFUSE("%s = %.10g is not allowed: expected a number from %g to %g", variable->name, value,
                      variable->low, variable->high);
    if (variable->counts && value != floor(value))
        return REFUSE("%s = %.10g is not allowed: expected a whole number", variable->name, value);
    plant->values[place] = fmin(fmax(value, variable->low), variable->high);
    return plant_done;
}

/* Find the steady state of the values that have been set. Any stores stay at their first levels. */
static PlantOutcome plant_start(Plant *plant, PlantReason why) {
    double integration[INTEGRATION_SIZE], state[STATE_SIZE], given[PARAMETER_COUNT];
    char limit[TEXT_SIZE];
    size_t i;
    plant_gather(plant, given);
    if (plant_check(given, why)) return plant_refused;
    plant_call(GUESS, given, NULL, NULL, state, NULL);
    for (i = 0; i < SETTLER_COUNT; i++) {
        plant_integrate(plant_jobs[i], integration, state, SETTLED_SIZE, given, given, FOREVER,
                        SETTLING_STEP, SETTLING_TOLERANCE, TICKS);
        memcpy(state, integration + INTEGRATION_STATE, SETTLED_SIZE * sizeof *state);
        if (integration[INTEGRATION_STATUS] != STATUS_DONE) {
            plant_explain(state, given, limit);
            return REFUSE("there is no steady state: %s", limit);
        }
    }
    plant_keep(plant, state, given);
    return plant_done;
}

static PlantOutcome plant_step(Plant *plant, double now, double duration, PlantReason why) {
    double integration[INTEGRATION_SIZE], given[PARAMETER_COUNT];
    const double *old = NULL;
    char limit[TEXT_SIZE];
    int i;
    if (!(duration >= 0 && duration <= LONGEST_STEP))
        return REFUSE("the communication step = %g is not allowed: expected a number from 0 to %g s", duration,
                      LONGEST_STEP);
    plant_gather(plant, given);
    if (plant_check(given, why)) return plant_refused;
    for (i = 0; i < PARAMETER_COUNT; i++)
        if (plant->parameters[i] != given[i]) old = plant->parameters;
    if (!old && duration == 0) return plant_done;
    plant_integrate(plant_jobs[MODEL], integration, plant->state, STATE_SIZE, given, old, duration,
                    plant->step, TOLERANCE, TICKS + TICKS_PER_SECOND * fmin(duration, TICKED_SECONDS));
    if (integration[INTEGRATION_STATUS] != STATUS_DONE) {
        plant_explain(integration + INTEGRATION_STATE, given, limit);
        (void)REFUSE("at time_s = %.6g, %s", now + duration - integration[INTEGRATION_REMAINING], limit);
        return plant_stuck;
    }
    plant_keep(plant, integration + INTEGRATION_STATE, given);
    for (i = FIRST_TOTAL; i < VARIABLE_COUNT; i++) plant->values[i] += integration[INTEGRATION_TOTALS + i - FIRST_TOTAL];
    plant->step = integration[INTEGRATION_STEP];
    return plant_done;
}
