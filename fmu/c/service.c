/* The control service as a Modelica external object. It posts to /pnmpc-step on this machine. */
#ifndef COLDLOOP_SERVICE_INCLUDED
#define COLDLOOP_SERVICE_INCLUDED

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#include <winsock.h>
#pragma comment(lib, "wsock32")
#define coldloop_close closesocket
#else
#include <arpa/inet.h>
#include <sys/socket.h>
#include <unistd.h>
#define coldloop_close close
#endif

#include "ModelicaUtilities.h"

enum { COLDLOOP_MESSAGE_SIZE = 8192, COLDLOOP_STATE_SIZE = 256 };

typedef struct {
    int port;
    int has_reply;
    double time;
    char state[COLDLOOP_STATE_SIZE];
    char reply[COLDLOOP_MESSAGE_SIZE];
} ColdloopService;

static void *coldloop_service_construct(int port) {
    ColdloopService *self;
#ifdef _WIN32
    WSADATA started;
    if (WSAStartup(MAKEWORD(1, 1), &started)) ModelicaError("Windows has no sockets");
#endif
    self = (ColdloopService *)calloc(1, sizeof *self);
    if (!self) ModelicaError("out of memory");
    self->port = port;
    return self;
}

static void coldloop_service_destroy(void *object) { free(object); }

/* Send the request, and read until the service closes the connection, as HTTP/1.0 has it. */
static void coldloop_exchange(ColdloopService *self, const char *request) {
    struct sockaddr_in address = {0};
    int link = (int)socket(AF_INET, SOCK_STREAM, 0), length = (int)strlen(request), got, total = 0;
    address.sin_family = AF_INET;
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    address.sin_port = htons((unsigned short)self->port);
    if (connect(link, (struct sockaddr *)&address, sizeof address) == 0
        && send(link, request, length, 0) == length) {
        while ((got = (int)recv(link, self->reply + total, COLDLOOP_MESSAGE_SIZE - 1 - total, 0)) > 0)
            total += got;
    }
    coldloop_close(link);
    self->reply[total] = '\0';
    if (total == 0)
        ModelicaFormatError("nothing answers on port = %d: start `coldloop serve` first", self->port);
}

/* Where a key's value begins in the reply, which is one flat object. */
static const char *coldloop_value(const ColdloopService *self, const char *key) {
    char quoted[80];
    const char *found;
    snprintf(quoted, sizeof quoted, "\"%s\":", key);
    found = strstr(self->reply, quoted);
    if (!found) ModelicaFormatError("the reply on port = %d has no %s", self->port, key);
    return found + strlen(quoted);
}

/* `fields` are a JSON object's members. A tool may call again at the same time, which changes nothing. */
static void coldloop_step(ColdloopService *self, double now, const char *fields) {
    char body[COLDLOOP_MESSAGE_SIZE], request[2 * COLDLOOP_MESSAGE_SIZE];
    const char *token = getenv("COLDLOOP_TOKEN");
    if (self->has_reply && now == self->time) return;
    if (!token) token = "";
    if (strpbrk(token, "\r\n")) ModelicaError("COLDLOOP_TOKEN has a line break: expected one line");
    snprintf(body, sizeof body, "{%s,\"state\":\"%s\"}", fields, self->state);
    snprintf(request, sizeof request,
             "POST /pnmpc-step HTTP/1.0\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n\r\n%s",
             token, (int)strlen(body), body);
    coldloop_exchange(self, request);
    if (*coldloop_value(self, "valid") != 't')
        ModelicaFormatError("the service refused the step: %s", strchr(self->reply, '{'));
    sscanf(coldloop_value(self, "state"), "\"%255[^\"]", self->state);
    self->time = now;
    self->has_reply = 1;
}

/* One number of the reply to the step at `now`. True is 1, and false is 0. */
static double coldloop_service_answer(void *object, double now, const char *fields, const char *key) {
    ColdloopService *self = (ColdloopService *)object;
    const char *value;
    coldloop_step(self, now, fields);
    value = coldloop_value(self, key);
    return *value == 't' ? 1.0 : atof(value);
}

#endif
