// What the tests do with real stations.

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xamp.h>

enum { PATIENCE_MS = 30000 };

#define CHECK(condition) check(condition, #condition, __FILE__, __LINE__)
#define OK(call) CHECK((call) == XAMP_OK)
#define SAME(text, other) CHECK(strcmp(text, other) == 0)
// Makes a request, whose last argument is &request, and waits for it to succeed.
#define DONE(client, call) (OK(call), OK(xamp_wait(client, request, PATIENCE_MS, NULL)))

static char **sockets;
static const char *group;
static uint64_t request;

static void check(bool holds, const char *text, const char *file, int line) {
    if (!holds) {
        fprintf(stderr, "%s:%d: %s (last error: %s)\n", file, line, text, xamp_error_message());
        exit(1);
    }
}

static xamp_client *connected(int station) {
    xamp_client *client;
    OK(xamp_connect(sockets[station], &client));
    return client;
}

static xamp_client *member(int station, const char *const *options) {
    xamp_client *client = connected(station);
    DONE(client, xamp_join(client, group, options, &request));
    return client;
}

static void close_all(xamp_client *const *clients) {
    while (*clients) OK(xamp_close(*clients++, PATIENCE_MS));
}
#define CLOSE(...) close_all((xamp_client *[]){__VA_ARGS__, NULL})

static bool is_readable(xamp_client *client, int timeout_ms) {
    struct pollfd ready = {xamp_fd(client), POLLIN, 0};
    return poll(&ready, 1, timeout_ms) == 1;
}

// The client's next event of a kind, which is lent until the next call. It waits only on the
// descriptors. Meanwhile `other`, if there is one, is kept going, and its events are dropped.
static const xamp_event *next_beside(xamp_client *client, xamp_kind kind, xamp_client *other) {
    static xamp_event *event;
    struct pollfd ready[] = {{xamp_fd(client), POLLIN, 0}, {other ? xamp_fd(other) : -1, POLLIN, 0}};
    for (;;) {
        CHECK(poll(ready, 2, PATIENCE_MS) > 0);
        xamp_event_free(event);
        xamp_result result = xamp_receive(ready[0].revents ? client : other, 0, &event);
        CHECK(result == XAMP_OK || result == XAMP_TIMED_OUT);
        if (ready[0].revents && xamp_event_kind(event) == kind) return event;
    }
}

static const xamp_event *next(xamp_client *client, xamp_kind kind) {
    return next_beside(client, kind, NULL);
}

static const char *text(const xamp_event *event) { return xamp_event_payload(event, NULL); }

static size_t length(const xamp_event *event) {
    size_t bytes;
    xamp_event_payload(event, &bytes);
    return bytes;
}

static size_t count(const xamp_event *event, uint32_t list) {
    size_t names;
    const char *const *start = xamp_event_list(event, list, &names);
    CHECK(start[names] == NULL);
    return names;
}

static const char *first(const xamp_event *event, uint32_t list) {
    CHECK(count(event, list) > 0);
    return *xamp_event_list(event, list, NULL);
}
