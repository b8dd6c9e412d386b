/* The FMI 2.0 co-simulation layer of coldloop's native FMUs.
 *
 * It holds no physics and no step control. Those are in kernels.h, generated from the same
 * expressions that Python runs, and model.h has the variables and the constants. There is no global
 * state, so instances may run on different threads.
 */
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "model.h"

#include "fmi2Functions.h"

/* The states of the standard's co-simulation state machine. Steps are never asynchronous. */
enum { INSTANTIATED = 1, INITIALISING = 2, STEPPING = 4, STEP_FAILED = 8, TERMINATED = 16, FAILED = 32 };
#define ANY_PHASE 63
#define SETTABLE (INSTANTIATED | INITIALISING | STEPPING)

/* All that changes. A saved state is a copy of this. */
typedef struct {
    char guid[40];
    int phase, started;
    double time, step;
    double parameters[PARAMETER_COUNT]; /* what the state was reached under */
    double state[STATE_SIZE];
    double values[VARIABLE_COUNT]; /* by value reference: the parameters, then the outputs */
    unsigned long long checksum;   /* of the above, while serialised */
} Memory;

typedef struct {
    Memory m;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char *name;
} Instance;

static fmi2Status report(Instance *self, fmi2Status status, const char *format, ...) {
    char text[600];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    self->m.phase = status == fmi2Discard ? STEP_FAILED : FAILED;
    /* No message has a percent sign, so it is safe as a format. Some hosts ignore the arguments. */
    if (self->logger) self->logger(self->environment, self->name, status, ERROR_CATEGORY, text);
    return status;
}

static const char *phase_name(int phase) {
    switch (phase) {
    case INSTANTIATED: return "instantiated";
    case INITIALISING: return "initialising";
    case STEPPING: return "stepping";
    case TERMINATED: return "terminated";
    default: return "stopped by an earlier error";
    }
}

/* The head of an FMI function: `self`, if the call is allowed in these phases. */
#define ENTER(phases) \
    Instance *self = (Instance *)c; \
    if (!self) return fmi2Error; \
    if (!(self->m.phase & (phases))) \
        return report(self, fmi2Error, "%s is not allowed while the FMU is %s", __func__, phase_name(self->m.phase))

#define NEED(pointer) \
    if (!(pointer)) return report(self, fmi2Error, "%s was given a null pointer", __func__)

/* ---- The model ---- */

static void call(Kernel kernel, const double *a, const double *b, const double *c, double *x, double *y) {
    const double *inputs[KERNEL_POINTERS] = {a, b, c};
    double *outputs[KERNEL_POINTERS] = {x, y};
    double work[KERNEL_WORK];
    kernel(inputs, outputs, NULL, work, 0);
}

/* Tick until the integration ends. `old` is null if the parameters have not changed. */
static void advance(Kernel tick, double *integration, const double *state, const double *parameters,
                    const double *old, double duration, double step, double tolerance, double ticks) {
    double next[INTEGRATION_SIZE];
    memset(next, 0, sizeof next);
    next[INTEGRATION_PHASE] = old ? PHASE_START : PHASE_WHOLE;
    next[INTEGRATION_REMAINING] = duration;
    next[INTEGRATION_STEP] = step;
    next[INTEGRATION_TOLERANCE] = tolerance;
    next[INTEGRATION_TICKS] = ticks;
    memcpy(next + INTEGRATION_STATE, state, STATE_SIZE * sizeof *state);
    for (;;) {
        memcpy(integration, next, sizeof next);
        if (integration[INTEGRATION_STATUS] != STATUS_RUNNING) return;
        call(tick, integration, parameters, old ? old : parameters, next, NULL);
    }
}

static void explain(const double *integration, const double *parameters, char *text, size_t size) {
    double readings[READING_COUNT], limits[EDGE_COUNT];
    int i;
    call(READ, integration + INTEGRATION_STATE, parameters, NULL, readings, limits);
    snprintf(text, size, "%s", STUCK_MESSAGE);
    for (i = EDGE_COUNT - 1; i >= 0; i--) {
        double value = readings[VALIDITY_LIMITS[i].reading];
        if (!(VALIDITY_LIMITS[i].upper ? value <= limits[i] : value >= limits[i]))
            snprintf(text, size, VALIDITY_LIMITS[i].message, value, limits[i]);
    }
}

static void keep(Memory *m, const double *integration) {
    double readings[READING_COUNT], limits[EDGE_COUNT];
    int i;
    memcpy(m->state, integration + INTEGRATION_STATE, sizeof m->state);
    memcpy(m->parameters, m->values, sizeof m->parameters);
    call(READ, m->state, m->parameters, NULL, readings, limits);
    for (i = PARAMETER_COUNT; i < FIRST_TOTAL; i++) m->values[i] = readings[VARIABLES[i].reading];
}

/* The checks that involve more than one variable. */
static fmi2Status check_figures(Instance *self) {
    const double *v = self->m.values;
    double most = (v[EVAPORATOR_VOLUME_M3] + v[CONDENSER_VOLUME_M3] + v[RECEIVER_VOLUME_M3]) * MAX_DENSITY;
    if (v[CHARGE_KG] > most)
        return report(self, fmi2Error, "charge_kg = %g does not fit: the plant holds at most %.3g kg",
                      v[CHARGE_KG], most);
    if (v[COMPRESSOR_CLEARANCE_VOLUME_M3] > v[COMPRESSOR_SWEPT_VOLUME_M3])
        return report(self, fmi2Error, "compressor.clearance_volume_m3 = %g must not exceed "
                      "compressor.swept_volume_m3 = %g", v[COMPRESSOR_CLEARANCE_VOLUME_M3],
                      v[COMPRESSOR_SWEPT_VOLUME_M3]);
    return fmi2OK;
}

static fmi2Status start(Instance *self) {
    Memory *m = &self->m;
    double integration[INTEGRATION_SIZE];
    char why[400];
    size_t i;
    if (m->started) return fmi2OK;
    if (check_figures(self) != fmi2OK) return fmi2Error;
    call(GUESS, m->values, NULL, NULL, integration + INTEGRATION_STATE, NULL);
    for (i = 0; i < sizeof SETTLERS / sizeof *SETTLERS; i++) {
        advance(SETTLERS[i], integration, integration + INTEGRATION_STATE, m->values, m->values, FOREVER, SETTLING_STEP,
                SETTLING_TOLERANCE, TICKS);
        if (integration[INTEGRATION_STATUS] != STATUS_DONE) {
            explain(integration, m->values, why, sizeof why);
            return report(self, fmi2Error, "there is no steady state: %s", why);
        }
    }
    keep(m, integration);
    m->started = 1;
    return fmi2OK;
}

static void reset(Memory *m) {
    int i;
    memset(m, 0, sizeof *m);
    memcpy(m->guid, GUID, sizeof GUID);
    m->phase = INSTANTIATED;
    m->step = FIRST_STEP;
    for (i = 0; i < PARAMETER_COUNT; i++) m->values[i] = VARIABLES[i].start;
}

/* ---- An instance's life ---- */

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }
const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *host, fmi2Boolean visible, fmi2Boolean logging) {
    Instance *self = (Instance *)calloc(1, sizeof *self);
    size_t length = name ? strlen(name) : 0;
    if (!self) return NULL;
    self->name = (char *)calloc(length + 1, 1);
    if (self->name) {
        if (name) memcpy(self->name, name, length);
        self->logger = host ? host->logger : NULL;
        self->environment = host ? host->componentEnvironment : NULL;
        reset(&self->m);
        if (type != fmi2CoSimulation) report(self, fmi2Error, "this FMU is for co-simulation only");
        else if (!guid || strcmp(guid, GUID)) report(self, fmi2Error, "the GUID must be %s", GUID);
        else return self;
    }
    fmi2FreeInstance(self);
    return NULL;
}

void fmi2FreeInstance(fmi2Component c) {
    if (c) free(((Instance *)c)->name);
    free(c);
}

/* Only errors are logged, and always. */
fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count, const fmi2String categories[]) {
    ENTER(ANY_PHASE);
    return fmi2OK;
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean has_tolerance, fmi2Real tolerance,
                               fmi2Real start_time, fmi2Boolean has_stop, fmi2Real stop_time) {
    ENTER(INSTANTIATED);
    self->m.time = start_time;
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c) {
    ENTER(INSTANTIATED);
    self->m.phase = INITIALISING;
    return fmi2OK;
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c) {
    ENTER(INITIALISING);
    self->m.phase = STEPPING;
    return start(self);
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real now, fmi2Real duration, fmi2Boolean no_going_back) {
    double integration[INTEGRATION_SIZE];
    const double *old = NULL;
    char why[400];
    Memory *m;
    int i;
    ENTER(STEPPING);
    m = &self->m;
    if (!(duration >= 0 && duration <= LONGEST_STEP))
        return report(self, fmi2Error, "the communication step = %g is not allowed: expected a number "
                      "from 0 to %g s", duration, LONGEST_STEP);
    if (check_figures(self) != fmi2OK) return fmi2Error;
    for (i = 0; i < PARAMETER_COUNT; i++)
        if (m->parameters[i] != m->values[i]) old = m->parameters;
    m->time = now;
    if (!old && duration == 0) return fmi2OK;
    advance(TICK, integration, m->state, m->values, old, duration, m->step, TOLERANCE,
            TICKS + TICKS_PER_SECOND * fmin(duration, TICKED_SECONDS));
    if (integration[INTEGRATION_STATUS] != STATUS_DONE) { /* discarded, so that the host keeps its results so far */
        explain(integration, m->values, why, sizeof why);
        return report(self, fmi2Discard, "at time_s = %.6g, %s", now + duration - integration[INTEGRATION_REMAINING], why);
    }
    keep(m, integration);
    for (i = FIRST_TOTAL; i < VARIABLE_COUNT; i++) m->values[i] += integration[INTEGRATION_TOTALS + i - FIRST_TOTAL];
    m->step = integration[INTEGRATION_STEP];
    m->time = now + duration;
    return fmi2OK;
}

fmi2Status fmi2Terminate(fmi2Component c) {
    ENTER(STEPPING | STEP_FAILED);
    self->m.phase = TERMINATED;
    return fmi2OK;
}

fmi2Status fmi2Reset(fmi2Component c) {
    ENTER(ANY_PHASE);
    reset(&self->m);
    return fmi2OK;
}

/* ---- Variables ---- */

static fmi2Status unknown(Instance *self, fmi2ValueReference reference) {
    return report(self, fmi2Error, "value reference %u is no variable of this type", reference);
}

static fmi2Status get(Instance *self, fmi2ValueReference reference, int whole, double *value) {
    if (reference >= VARIABLE_COUNT || VARIABLES[reference].whole != whole) return unknown(self, reference);
    if (reference >= PARAMETER_COUNT && !self->m.started) {
        if (self->m.phase != INITIALISING)
            return report(self, fmi2Error, "%s has no value before initialisation", VARIABLES[reference].name);
        if (start(self) != fmi2OK) return fmi2Error;
    }
    *value = self->m.values[reference];
    return fmi2OK;
}

/* Start values may be read before initialisation too, as some hosts do. */
fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t count, fmi2Real values[]) {
    size_t i;
    ENTER(ANY_PHASE);
    NEED(!count || (references && values));
    for (i = 0; i < count; i++)
        if (get(self, references[i], 0, &values[i]) != fmi2OK) return fmi2Error;
    return fmi2OK;
}

fmi2Status fmi2GetInteger(fmi2Component c, const fmi2ValueReference references[], size_t count, fmi2Integer values[]) {
    size_t i;
    double value = 0;
    ENTER(ANY_PHASE);
    NEED(!count || (references && values));
    for (i = 0; i < count; i++) {
        if (get(self, references[i], 1, &value) != fmi2OK) return fmi2Error;
        values[i] = (fmi2Integer)value;
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t count, const fmi2Real values[]) {
    size_t i;
    ENTER(SETTABLE);
    NEED(!count || (references && values));
    for (i = 0; i < count; i++) {
        const Variable *variable;
        double value = values[i], slack;
        if (references[i] >= VARIABLE_COUNT) return unknown(self, references[i]);
        variable = &VARIABLES[references[i]];
        if (references[i] >= PARAMETER_COUNT)
            return report(self, fmi2Error, "%s is an output, and cannot be set", variable->name);
        if (variable->fixed && self->m.phase == STEPPING)
            return report(self, fmi2Error, "%s cannot be set after initialisation", variable->name);
        slack = variable->fixed ? 0 : ROUND_OFF * fmax(fabs(variable->low), fabs(variable->high));
        if (!(value >= variable->low - slack && value <= variable->high + slack))
            return report(self, fmi2Error, "%s = %.10g is not allowed: expected a number from %g to %g",
                          variable->name, value, variable->low, variable->high);
        value = fmin(fmax(value, variable->low), variable->high);
        if (self->m.phase != STEPPING && value != self->m.values[references[i]]) self->m.started = 0;
        self->m.values[references[i]] = value;
    }
    return fmi2OK;
}

#define NONE_OF_THIS_TYPE(function, type) \
    fmi2Status function(fmi2Component c, const fmi2ValueReference references[], size_t count, type values[]) { \
        ENTER(ANY_PHASE); \
        NEED(!count || references); \
        return count ? unknown(self, references[0]) : fmi2OK; \
    }
NONE_OF_THIS_TYPE(fmi2GetBoolean, fmi2Boolean)
NONE_OF_THIS_TYPE(fmi2GetString, fmi2String)
NONE_OF_THIS_TYPE(fmi2SetInteger, const fmi2Integer)
NONE_OF_THIS_TYPE(fmi2SetBoolean, const fmi2Boolean)
NONE_OF_THIS_TYPE(fmi2SetString, const fmi2String)

/* ---- Saved states ---- */

static unsigned long long checksum(const Memory *m) { /* FNV-1a */
    const unsigned char *byte = (const unsigned char *)m, *end = (const unsigned char *)&m->checksum;
    unsigned long long sum = 14695981039346656037ULL;
    while (byte < end) sum = (sum ^ *byte++) * 1099511628211ULL;
    return sum;
}

static fmi2Status save(Instance *self, const Memory *m, fmi2FMUstate *state) {
    if (!*state) *state = malloc(sizeof *m);
    if (!*state) return report(self, fmi2Error, "out of memory");
    memcpy(*state, m, sizeof *m);
    return fmi2OK;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *state) {
    ENTER(ANY_PHASE);
    NEED(state);
    return save(self, &self->m, state);
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate state) {
    ENTER(ANY_PHASE);
    NEED(state);
    if (memcmp(state, GUID, sizeof GUID)) return report(self, fmi2Error, "this state was saved by another FMU");
    memcpy(&self->m, state, sizeof self->m);
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *state) {
    ENTER(ANY_PHASE);
    if (state) {
        free(*state);
        *state = NULL;
    }
    return fmi2OK;
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate state, size_t *size) {
    ENTER(ANY_PHASE);
    NEED(size);
    *size = sizeof(Memory);
    return fmi2OK;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate state, fmi2Byte bytes[], size_t size) {
    Memory m;
    ENTER(ANY_PHASE);
    NEED(state && bytes);
    if (size < sizeof m) return report(self, fmi2Error, "a state needs %u bytes", (unsigned)sizeof m);
    memcpy(&m, state, sizeof m);
    m.checksum = checksum(&m);
    memcpy(bytes, &m, sizeof m);
    return fmi2OK;
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *state) {
    Memory m;
    ENTER(ANY_PHASE);
    NEED(state && bytes);
    if (size == sizeof m) memcpy(&m, bytes, sizeof m);
    if (size != sizeof m || m.checksum != checksum(&m)) return report(self, fmi2Error, "this state is damaged");
    return save(self, &m, state);
}

/* ---- Status, and what the FMU declares that it cannot do ---- */

#define AFTER_INITIALISATION (STEPPING | STEP_FAILED | TERMINATED)

fmi2Status fmi2GetRealStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Real *value) {
    ENTER(AFTER_INITIALISATION);
    NEED(value);
    *value = self->m.time;
    return kind == fmi2LastSuccessfulTime ? fmi2OK : fmi2Discard;
}

fmi2Status fmi2GetBooleanStatus(fmi2Component c, const fmi2StatusKind kind, fmi2Boolean *value) {
    ENTER(AFTER_INITIALISATION);
    NEED(value);
    *value = self->m.phase != STEPPING;
    return kind == fmi2Terminated ? fmi2OK : fmi2Discard;
}

#define NO_SUCH_STATUS(function, type) \
    fmi2Status function(fmi2Component c, const fmi2StatusKind kind, type *value) { \
        ENTER(AFTER_INITIALISATION); \
        return fmi2Discard; \
    }
NO_SUCH_STATUS(fmi2GetStatus, fmi2Status)
NO_SUCH_STATUS(fmi2GetIntegerStatus, fmi2Integer)
NO_SUCH_STATUS(fmi2GetStringStatus, fmi2String)

#define UNSUPPORTED(function, parameters) \
    fmi2Status function parameters { \
        ENTER(ANY_PHASE); \
        return report(self, fmi2Error, "%s is not supported", __func__); \
    }
UNSUPPORTED(fmi2CancelStep, (fmi2Component c))
UNSUPPORTED(fmi2SetRealInputDerivatives,
            (fmi2Component c, const fmi2ValueReference r[], size_t n, const fmi2Integer o[], const fmi2Real v[]))
UNSUPPORTED(fmi2GetRealOutputDerivatives,
            (fmi2Component c, const fmi2ValueReference r[], size_t n, const fmi2Integer o[], fmi2Real v[]))
UNSUPPORTED(fmi2GetDirectionalDerivative,
            (fmi2Component c, const fmi2ValueReference u[], size_t nu, const fmi2ValueReference k[], size_t nk,
             const fmi2Real dk[], fmi2Real du[]))
