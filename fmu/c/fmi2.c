/* The FMI 2.0 co-simulation layer of coldloop's native FMUs. The plant itself is in plant.h. */
#include <stdarg.h>
#include <stdlib.h>

#include "plant.h"

#include "fmi2Functions.h"

/* The states of the standard's co-simulation state machine. Steps are never asynchronous. */
enum { INSTANTIATED = 1, INITIALISING = 2, STEPPING = 4, STEP_FAILED = 8, TERMINATED = 16, FAILED = 32 };
#define ANY_PHASE 63
#define SETTABLE (INSTANTIATED | INITIALISING | STEPPING)

/* All that changes. A saved state is a copy of this. */
typedef struct {
    char guid[40];
    int phase, started;
    double time;
    Plant plant;
    unsigned long long checksum; /* of the above, while serialised */
} Memory;

typedef struct {
    Memory m;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    char *name;
} Instance;

static fmi2Status report(Instance *self, fmi2Status status, const char *format, ...) {
    PlantReason text;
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

static fmi2Status start(Instance *self) {
    PlantReason why;
    if (!self->m.started && plant_start(&self->m.plant, why)) return report(self, fmi2Error, "%s", why);
    self->m.started = 1;
    return fmi2OK;
}

static void reset(Memory *m) {
    memset(m, 0, sizeof *m);
    memcpy(m->guid, GUID, sizeof GUID);
    m->phase = INSTANTIATED;
    plant_reset(&m->plant);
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
    PlantReason why;
    PlantOutcome outcome;
    ENTER(STEPPING);
    self->m.time = now;
    outcome = plant_step(&self->m.plant, now, duration, why);
    /* A step beyond the model's range is discarded, so that the host keeps its results so far. */
    if (outcome) return report(self, outcome == plant_stuck ? fmi2Discard : fmi2Error, "%s", why);
    self->m.time = now + duration;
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
    int place = reference < VARIABLE_COUNT ? plant_places[reference] : -1;
    if (place < 0 || plant_variables[place].whole != whole) return unknown(self, reference);
    if (place >= FIRST_OUTPUT && !self->m.started) {
        if (self->m.phase != INITIALISING)
            return report(self, fmi2Error, "%s has no value before initialisation", plant_variables[place].name);
        if (start(self) != fmi2OK) return fmi2Error;
    }
    *value = self->m.plant.values[place];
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
        const PlantVariable *variable;
        PlantReason why;
        double old;
        int place;
        if (references[i] >= VARIABLE_COUNT) return unknown(self, references[i]);
        place = plant_places[references[i]];
        variable = &plant_variables[place];
        if (place >= FIRST_OUTPUT)
            return report(self, fmi2Error, "%s is an output, and cannot be set", variable->name);
        if (variable->fixed && self->m.phase == STEPPING)
            return report(self, fmi2Error, "%s cannot be set after initialisation", variable->name);
        old = self->m.plant.values[place];
        if (plant_set(&self->m.plant, place, values[i], why)) return report(self, fmi2Error, "%s", why);
        if (self->m.phase != STEPPING && old != self->m.plant.values[place]) self->m.started = 0;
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
