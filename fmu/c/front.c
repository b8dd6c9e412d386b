/* Stands in front of pythonfmu's library on Linux, and decodes the resource URI for it.
 *
 * That library decodes only "%20", and crashes if it then cannot find its files. A host finds every
 * other FMI function in it, since this library is linked against it.
 */
#define _GNU_SOURCE
#include <ctype.h>
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "fmi2Functions.h"

/* The path in a URI of any of the forms file:/path, file:///path and file://host/path. */
static void decode(const char *uri, char *path) {
    unsigned byte;
    if (strncmp(uri, "file:", 5)) { /* a plain path, as some hosts give */
        strcpy(path, uri);
        return;
    }
    uri += 5;
    if (!strncmp(uri, "//", 2)) uri = strchrnul(uri + 2, '/');
    for (; *uri; uri++)
        if (*uri == '%' && isxdigit((unsigned char)uri[1]) && isxdigit((unsigned char)uri[2])) {
            sscanf(uri + 1, "%2x", &byte);
            *path++ = (char)byte;
            uri += 2;
        } else *path++ = *uri;
    *path = 0;
}

static int has_entry(char *path) {
    char *end = path + strlen(path);
    int found = (strcpy(end, "/slavemodule.txt"), access(path, R_OK) == 0);
    *end = 0;
    return found && !strstr(path, "%20"); /* pythonfmu would decode that again */
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *host, fmi2Boolean visible, fmi2Boolean logging) {
    fmi2InstantiateTYPE *instantiate = (fmi2InstantiateTYPE *)dlsym(RTLD_NEXT, "fmi2Instantiate");
    char *path = resources ? malloc(strlen(resources) + sizeof "/slavemodule.txt") : NULL;
    const char *refusal = NULL;
    fmi2Component made = NULL;
    if (path) decode(resources, path);
    if (type != fmi2CoSimulation) refusal = "this FMU is for co-simulation only";
    else if (!name || !host || !instantiate) refusal = "fmi2Instantiate was given a null pointer";
    else if (!path || !has_entry(path)) refusal = "the resource URI does not lead to this FMU's resources";
    else made = instantiate(name, type, guid, path, host, visible, logging);
    if (refusal && host && host->logger)
        host->logger(host->componentEnvironment, name ? name : "", fmi2Error, "logStatusError", refusal);
    free(path);
    return made;
}
