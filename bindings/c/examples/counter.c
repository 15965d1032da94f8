// A replicated counter. Run it on several hosts, and type numbers to add into any.
//
//     cc counter.c $(pkg-config --cflags --libs xamp) -o counter

#define _POSIX_C_SOURCE 200809L
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <xamp.h>

static xamp_client *client;
static unsigned long long total;
static char state[32];
static bool has_state;
static uint64_t leaving;

static void check(xamp_result result) {
    if (result != XAMP_OK) {
        fprintf(stderr, "counter: %s\n", xamp_error_message());
        exit(1);
    }
}

// Returns false once the member has left.
static bool handle(const xamp_event *event) {
    const char *payload = xamp_event_payload(event, NULL);
    char text[sizeof state];
    switch (xamp_event_kind(event)) {
    case XAMP_EVENT_MESSAGE:
        total += strtoull(payload, NULL, 10);
        printf("total %llu\n", total);
        break;
    case XAMP_EVENT_VIEW:
        printf("members");
        for (const char *const *name = xamp_event_list(event, XAMP_MEMBERS, NULL); *name; name++)
            printf(" %s", *name);
        printf("\n");
        break;
    case XAMP_EVENT_SNAPSHOT:
        snprintf(text, sizeof text, "%llu", total);
        check(xamp_give(client, event, text, strlen(text)));
        break;
    case XAMP_EVENT_STATE_BEGIN:
        state[0] = '\0';
        break;
    case XAMP_EVENT_STATE_PIECE:
        strncat(state, payload, sizeof state - strlen(state) - 1);
        break;
    case XAMP_EVENT_STATE_END:
        total = strtoull(state, NULL, 10);
        // fall through
    case XAMP_EVENT_STATE_OWN:
        has_state = true;
        printf("total %llu\n", total);
        break;
    case XAMP_EVENT_CONFIRMATION:
        if (*xamp_event_code(event)) fprintf(stderr, "counter: %s\n", payload);
        return xamp_event_request(event) != leaving;
    case XAMP_EVENT_REMOVED:
        fprintf(stderr, "counter: removed: %s\n", xamp_event_code(event));
        exit(1);
    default:
        break;
    }
    return true;
}

int main(void) {
    uint64_t joining;
    check(xamp_connect(NULL, &client));
    check(xamp_join(client, "counter", XAMP_OPTIONS("state=yes"), &joining));
    check(xamp_wait(client, joining, -1, NULL));

    // A buffer would hide lines from poll.
    setvbuf(stdin, NULL, _IONBF, 0);
    setvbuf(stdout, NULL, _IOLBF, 0);
    struct pollfd ready[] = {{xamp_fd(client), POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
    for (bool is_member = true; is_member;) {
        // Input waits until there is a total to add it to.
        if (poll(ready, has_state ? 2 : 1, -1) < 0) continue;
        if (ready[0].revents) {
            xamp_event *event;
            xamp_result result = xamp_receive(client, 0, &event);
            if (result != XAMP_TIMED_OUT) check(result);
            is_member = handle(event);
            xamp_event_free(event);
        }
        if (ready[1].revents) {
            char line[64];
            if (fgets(line, sizeof line, stdin)) {
                check(xamp_send(client, "counter", "atomic", NULL, line, strlen(line), NULL));
            } else {
                check(xamp_leave(client, "counter", &leaving));
                ready[1].fd = -1;
            }
        }
    }
    check(xamp_close(client, 5000));
}
