// Tests against three real stations, of which the last is paused, and at the end killed.
// Usage: tests SOCKET SOCKET SOCKET PID-OF-THE-LAST

#define _DEFAULT_SOURCE
#include <pthread.h>
#include <signal.h>
#include <sys/time.h>

#include "support.h"

#define ANN XAMP_OPTIONS("as=ann")
#define BOB XAMP_OPTIONS("as=bob")

static pid_t last_station;
static char megabyte[1 << 20];

static void bad_arguments_get_errors(void) {
    xamp_client *client = connected(0), *none = client;
    xamp_event *event;
    CHECK(xamp_connect("no-such-socket", &none) == XAMP_DISCONNECTED && none == NULL);
    CHECK(strstr(xamp_error_message(), "is xampd running"));
    const xamp_result results[] = {
        xamp_connect(sockets[0], NULL),
        xamp_join(NULL, group, NULL, NULL),
        xamp_join(client, NULL, NULL, NULL),
        xamp_join(client, "\xff", NULL, NULL),
        xamp_join(client, "a\nSTATUS", NULL, NULL),
        xamp_join(client, group, XAMP_OPTIONS("as=a full=reject"), NULL),
        xamp_join(client, group, XAMP_OPTIONS("as=\xc3"), NULL),
        xamp_join(client, group, XAMP_OPTIONS("as"), NULL),
        xamp_leave(client, "", NULL),
        xamp_send(client, group, NULL, NULL, "", 0, NULL),
        xamp_send(client, group, "atomic 0\n", NULL, "", 0, NULL),
        xamp_send(client, group, "atomic", XAMP_OPTIONS("to="), "", 0, NULL),
        xamp_send(client, group, "atomic", NULL, NULL, 1, NULL),
        xamp_send(client, group, "atomic", NULL, "", (size_t)-1, NULL),
        xamp_call(client, group, "atomic", XAMP_OPTIONS("outside=yes"), "", 0, 1, -1, NULL),
        xamp_reply(client, NULL, "", 0, NULL),
        xamp_give(client, NULL, "", 0),
        xamp_give_stream(client, NULL, NULL, NULL, NULL),
        xamp_receive(client, 0, NULL),
        xamp_receive(NULL, 0, &event),
        xamp_wait(client, 7, -1, NULL),
        xamp_event_time(NULL, NULL, NULL, NULL),
    };
    for (size_t i = 0; i < sizeof results / sizeof *results; i++) CHECK(results[i] == XAMP_INVALID);
    CHECK(xamp_fd(NULL) == -1 && xamp_event_kind(NULL) == XAMP_EVENT_NONE);
    CHECK(!*xamp_event_group(NULL) && !*text(NULL) && !count(NULL, XAMP_MEMBERS));
    OK(xamp_close(NULL, 0));

    OK(xamp_send(client, group, "atomic", NULL, NULL, 0, &request));
    CHECK(request == 1 && xamp_wait(client, request, PATIENCE_MS, NULL) == XAMP_REFUSED);
    SAME(xamp_error_code(), "not-member");
    OK(xamp_join(client, group, XAMP_OPTIONS("colour=red"), NULL));
    SAME(xamp_event_code(next(client, XAMP_EVENT_CONFIRMATION)), "syntax");
    OK(xamp_send(client, group, "atomic", NULL, NULL, 0, NULL));
    CHECK(xamp_close(client, PATIENCE_MS) == XAMP_REFUSED);
    SAME(xamp_error_code(), "not-member");
}

static void messages_and_views_have_their_fields(void) {
    xamp_client *ann = member(0, XAMP_OPTIONS("as=ann", "partition=continue"));
    const xamp_event *event = next(ann, XAMP_EVENT_VIEW);
    CHECK(xamp_event_flags(event) == (XAMP_PRIMARY | XAMP_NEW_HISTORY));
    SAME(first(event, XAMP_RULES), "partition=continue");
    xamp_client *bob = member(1, XAMP_OPTIONS("as=bob", "prefetch=1"));
    event = next(ann, XAMP_EVENT_VIEW);
    CHECK(count(event, XAMP_MEMBERS) == 2 && *xamp_event_view_id(event));
    SAME(first(event, XAMP_JOINED), "bob@s2");

    const char *const *urgent = XAMP_OPTIONS("priority=9", "outside=yes");
    DONE(ann, xamp_send(ann, group, "tight", urgent, "a\0\nb", 4, &request));
    event = next(bob, XAMP_EVENT_MESSAGE);
    CHECK(length(event) == 4 && memcmp(text(event), "a\0\nb", 5) == 0);
    CHECK(xamp_event_priority(event) == 9 && xamp_event_flags(event) == XAMP_OUTSIDE);
    DONE(ann, xamp_send(ann, group, "delta", XAMP_OPTIONS("delta=1ms"), NULL, 0, &request));
    CHECK(!is_readable(bob, 50));
    OK(xamp_consumed(bob, group, 1, NULL));
    event = next(bob, XAMP_EVENT_MESSAGE);
    CHECK(xamp_event_delta_ns(event) == 1000000 && xamp_event_sent_ns(event) > 0);
    SAME(xamp_event_member(event), "ann@s1");
    SAME(xamp_event_group(event), group);
    SAME(xamp_event_qos(event), "delta");
    DONE(bob, xamp_leave(bob, group, &request));
    SAME(first(next(ann, XAMP_EVENT_VIEW), XAMP_LEFT), "bob@s2");
    CLOSE(ann, bob);
}

static void the_station_answers_questions(void) {
    xamp_client *client = connected(1);
    uint64_t time_ns = 0;
    OK(xamp_status(client, NULL));
    CHECK(strstr(text(next(client, XAMP_EVENT_CONFIRMATION)), "\"station\":\"s2\""));
    OK(xamp_time(client, NULL));
    OK(xamp_event_time(next(client, XAMP_EVENT_CONFIRMATION), &time_ns, NULL, NULL));
    CHECK(time_ns > 1000000000000000000u);
    OK(xamp_watch_stations(client, true, NULL));
    CHECK(count(next(client, XAMP_EVENT_STATIONS), XAMP_MEMBERS) == 3);
    CLOSE(client);
}

static void the_descriptor_shows_buffered_events_and_pending_output(void) {
    xamp_client *ann = member(2, ANN);
    xamp_event *event;
    // The wait for the join has taken the view out of the socket.
    CHECK(is_readable(ann, 0));
    next(ann, XAMP_EVENT_VIEW);
    CHECK(!is_readable(ann, 0) && xamp_receive(ann, 20, &event) == XAMP_TIMED_OUT && !event);
    OK(xamp_set_send_timeout(ann, 0));
    static char large[4 << 20];
    CHECK(kill(last_station, SIGSTOP) == 0);
    OK(xamp_send(ann, group, "atomic", NULL, large, sizeof large, NULL));
    CHECK(xamp_send(ann, group, "atomic", NULL, "no room", 7, NULL) == XAMP_TIMED_OUT);
    CHECK(kill(last_station, SIGCONT) == 0);
    CHECK(length(next(ann, XAMP_EVENT_MESSAGE)) == sizeof large);
    CHECK(xamp_receive(ann, 50, &event) == XAMP_TIMED_OUT);
    CLOSE(ann);
}

static void a_sender_that_never_receives_is_told_and_loses_nothing(void) {
    xamp_client *ann = member(0, ANN);
    xamp_result result = XAMP_OK;
    int sent = -1;
    while (result == XAMP_OK && ++sent < 200) {
        snprintf(megabyte, sizeof megabyte, "%d", sent);
        result = xamp_send(ann, group, "atomic", NULL, megabyte, sizeof megabyte, NULL);
    }
    CHECK(result == XAMP_BACKLOG && sent >= 64);
    for (int i = 0; i < sent; i++) CHECK(atoi(text(next(ann, XAMP_EVENT_MESSAGE))) == i);
    CLOSE(ann);
}

static void *send_many(void *client) {
    for (int i = 0; i < 200; i++) OK(xamp_send(client, group, "atomic", NULL, megabyte, 999, NULL));
    return NULL;
}

static void threads_share_a_client(void) {
    xamp_client *ann = member(0, ANN);
    pthread_t threads[3];
    for (int i = 0; i < 3; i++) CHECK(pthread_create(&threads[i], NULL, send_many, ann) == 0);
    for (int i = 0; i < 600; i++) CHECK(length(next(ann, XAMP_EVENT_MESSAGE)) == 999);
    for (int i = 0; i < 3; i++) pthread_join(threads[i], NULL);
    CLOSE(ann);
}

static void ignore(int number) { (void)number; }

static void a_signal_ends_a_receive(void) {
    xamp_client *client = connected(0);
    xamp_event *event;
    signal(SIGALRM, ignore);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 20000}, {0, 20000}}, NULL);
    CHECK(xamp_receive(client, PATIENCE_MS, &event) == XAMP_INTERRUPTED);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL);
    CLOSE(client);
}

static void *receive_while_cancelled(void *client) {
    xamp_event *event;
    pthread_cancel(pthread_self());
    CHECK(xamp_receive(client, 20, &event) == XAMP_TIMED_OUT);
    pthread_testcancel();
    return NULL;
}

static void a_cancellation_waits_for_the_function_to_return(void) {
    xamp_client *client = connected(0);
    pthread_t thread;
    void *end;
    CHECK(pthread_create(&thread, NULL, receive_while_cancelled, client) == 0);
    CHECK(pthread_join(thread, &end) == 0 && end == PTHREAD_CANCELED);
    DONE(client, xamp_status(client, &request));
    CLOSE(client);
}

static void answer(xamp_client *client, const char *reply) {
    const xamp_event *call = next(client, XAMP_EVENT_MESSAGE);
    CHECK(xamp_event_flags(call) & XAMP_CALL);
    if (reply) OK(xamp_reply(client, call, reply, strlen(reply), NULL));
}

static void calls_collect_replies(void) {
    xamp_client *ann = member(0, ANN), *bob = member(1, BOB), *caller = member(2, NULL);
    OK(xamp_call(caller, group, "atomic", NULL, "?", 1, 1, -1, &request));
    answer(bob, "first");
    const xamp_event *end = next(caller, XAMP_EVENT_CONFIRMATION);
    CHECK(xamp_event_request(end) == request && !*xamp_event_code(end));
    SAME(text(xamp_event_reply(end, 0)), "first");
    answer(ann, "late");

    xamp_event *all;
    OK(xamp_call(caller, group, "reliable", NULL, "?", 1, XAMP_ALL, -1, &request));
    answer(ann, "yes");
    answer(bob, "yes");
    OK(xamp_wait(caller, request, PATIENCE_MS, &all));
    SAME(text(xamp_event_reply(all, 0)), "yes");
    CHECK(xamp_event_reply(all, 1) && !xamp_event_reply(all, 2));
    xamp_event_free(all);

    OK(xamp_call(caller, group, "atomic", XAMP_OPTIONS("to=bob@s2"), "?", 1, 1, 200, NULL));
    answer(bob, NULL);
    end = next(caller, XAMP_EVENT_CONFIRMATION);
    SAME(xamp_event_code(end), "timeout");
    SAME(first(end, XAMP_SILENT), "bob@s2");
    // The descriptor calms down, once the station's own confirmations are read.
    for (int turns = 0; is_readable(caller, 0); turns++)
        CHECK(turns < 4 && xamp_receive(caller, 0, &all) == XAMP_TIMED_OUT);

    OK(xamp_call(caller, group, "atomic", NULL, "?", 1, XAMP_ALL, -1, NULL));
    answer(ann, "alone");
    answer(bob, NULL);
    CLOSE(bob);
    end = next(caller, XAMP_EVENT_CONFIRMATION);
    CHECK(!*xamp_event_code(end));
    SAME(xamp_event_member(xamp_event_reply(end, 0)), "ann@s1");
    SAME(first(end, XAMP_FAILED), "bob@s2");

    OK(xamp_call(caller, group, "atomic", NULL, "?", 1, 2, -1, &request));
    CHECK(xamp_wait(caller, request, PATIENCE_MS, NULL) == XAMP_REFUSED);
    SAME(xamp_error_code(), "too-few");
    CLOSE(ann, caller);
}

struct source {
    size_t given, size;
    bool breaks;
    int releases;
};

static ptrdiff_t read_source(void *context, void *buffer, size_t size) {
    struct source *source = context;
    size_t bytes = 0;
    for (; bytes < size && bytes < 100000 && source->given < source->size; bytes++)
        ((unsigned char *)buffer)[bytes] = source->given++ % 251;
    return bytes == 0 && source->breaks ? -1 : (ptrdiff_t)bytes;
}

static void release_source(void *context) { ((struct source *)context)->releases++; }

static void a_state_is_streamed_and_then_come_the_later_messages(void) {
    xamp_client *ann = member(0, XAMP_OPTIONS("as=ann", "state=yes"));
    next(ann, XAMP_EVENT_STATE_OWN);
    DONE(ann, xamp_send(ann, group, "atomic", NULL, "before", 6, &request));
    xamp_client *bob = connected(1);
    OK(xamp_join(bob, group, XAMP_OPTIONS("as=bob", "state=copy"), NULL));
    struct source source = {.size = 20000000};
    const xamp_event *event = next(ann, XAMP_EVENT_SNAPSHOT);
    SAME(xamp_event_member(event), "bob@s2");
    OK(xamp_give_stream(ann, event, read_source, release_source, &source));
    DONE(ann, xamp_send(ann, group, "atomic", NULL, "after", 5, &request));
    CHECK(source.given < source.size);

    SAME(xamp_event_member(next_beside(bob, XAMP_EVENT_STATE_BEGIN, ann)), "ann@s1");
    for (size_t got = 0; got < source.size;) {
        event = next_beside(bob, XAMP_EVENT_STATE_PIECE, ann);
        const unsigned char *piece = xamp_event_payload(event, NULL);
        for (size_t i = 0, size = length(event); i < size; i++) CHECK(piece[i] == got++ % 251);
    }
    next_beside(bob, XAMP_EVENT_STATE_END, ann);
    SAME(text(next(bob, XAMP_EVENT_MESSAGE)), "after");
    CHECK(source.releases == 1 && count(next(bob, XAMP_EVENT_VIEW), XAMP_HOLDERS) == 2);
    CLOSE(ann, bob);
}

static void a_donor_whose_source_breaks_leaves(void) {
    xamp_client *ann = member(0, XAMP_OPTIONS("state=yes")), *bob = connected(1);
    next(ann, XAMP_EVENT_STATE_OWN);
    OK(xamp_join(bob, group, XAMP_OPTIONS("state=force"), NULL));
    struct source source = {.size = 1000000, .breaks = true};
    OK(xamp_give_stream(ann, next(ann, XAMP_EVENT_SNAPSHOT), read_source, release_source, &source));
    SAME(xamp_event_code(next(ann, XAMP_EVENT_REMOVED)), "snapshot-failed");
    CHECK(source.releases == 1);
    next(bob, XAMP_EVENT_STATE_OWN);
    CLOSE(ann, bob);
}

// SIGPIPE is at its default here, and would end the program.
static void a_dead_station_is_an_error_and_no_signal(void) {
    xamp_client *client = member(2, NULL), *witness = connected(2);
    xamp_event *event;
    signal(SIGPIPE, SIG_DFL);
    DONE(witness, xamp_status(witness, &request));
    CHECK(kill(last_station, SIGKILL) == 0);
    CHECK(xamp_receive(witness, PATIENCE_MS, &event) == XAMP_DISCONNECTED);
    CHECK(is_readable(witness, 0));
    OK(xamp_send(client, group, "atomic", NULL, megabyte, sizeof megabyte, &request));
    CHECK(xamp_wait(client, request, PATIENCE_MS, NULL) == XAMP_DISCONNECTED);
    CHECK(xamp_send(client, group, "atomic", NULL, "", 0, NULL) == XAMP_DISCONNECTED);
    next(client, XAMP_EVENT_VIEW);
    CHECK(xamp_close(client, -1) == XAMP_DISCONNECTED && xamp_close(witness, -1) != XAMP_OK);
}

#define RUN(test) (group = #test, test(), printf("ok %s\n", group), fflush(stdout))

int main(int count, char **arguments) {
    CHECK(count == 5);
    sockets = arguments + 1;
    last_station = atoi(arguments[4]);
    CHECK(last_station > 1);
    RUN(bad_arguments_get_errors);
    RUN(messages_and_views_have_their_fields);
    RUN(the_station_answers_questions);
    RUN(the_descriptor_shows_buffered_events_and_pending_output);
    RUN(a_sender_that_never_receives_is_told_and_loses_nothing);
    RUN(threads_share_a_client);
    RUN(a_signal_ends_a_receive);
    RUN(a_cancellation_waits_for_the_function_to_return);
    RUN(calls_collect_replies);
    RUN(a_state_is_streamed_and_then_come_the_later_messages);
    RUN(a_donor_whose_source_breaks_leaves);
    RUN(a_dead_station_is_an_error_and_no_signal);
}
