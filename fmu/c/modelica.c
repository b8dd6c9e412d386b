/* A plant as a Modelica external object. */
#ifndef COLDLOOP_INCLUDED
#define COLDLOOP_INCLUDED

#include <stdlib.h>

#include "ModelicaUtilities.h"
#include "plant.h"

typedef struct {
    Plant plant;
    double time;
    int timed;
} PlantObject;

/* In the steady state of these values, which are in the order of the FMU's inputs and parameters. */
void *plant_construct(const double *values, size_t count) {
    PlantObject made = {0}, *kept;
    PlantReason why;
    size_t i;
    if (count != FIRST_OUTPUT) ModelicaFormatError("a plant takes %d values", FIRST_OUTPUT);
    plant_reset(&made.plant);
    for (i = 0; i < count; i++)
        if (plant_set(&made.plant, i, values[i], why)) ModelicaError(why);
    if (plant_start(&made.plant, why)) ModelicaError(why);
    kept = (PlantObject *)malloc(sizeof made);
    if (!kept) ModelicaError("out of memory");
    *kept = made;
    return kept;
}

void plant_destroy(void *object) { free(object); }

/* Step to `now` with the inputs held. A tool may call again at the same time, which changes nothing. */
void plant_advance(void *object, double now, const double *inputs, size_t count, double *outputs) {
    PlantObject *self = (PlantObject *)object;
    PlantReason why;
    size_t i;
    if (self->timed && now != self->time) {
        for (i = 0; i < count; i++)
            if (plant_set(&self->plant, i, inputs[i], why)) ModelicaError(why);
        if (plant_step(&self->plant, self->time, now - self->time, why)) ModelicaError(why);
    }
    self->time = now;
    self->timed = 1;
    memcpy(outputs, self->plant.values + FIRST_OUTPUT, (VARIABLE_COUNT - FIRST_OUTPUT) * sizeof *outputs);
}

#endif
