// libxamp: group communication through the socket of an xAMp station.
//
// Texts are UTF-8 and end in NUL. The library copies what it is given, unless a function says
// otherwise. A pointer may be NULL where a function says so, and so may `options` and `request`;
// any other NULL gets XAMP_INVALID. A timeout is in milliseconds: 0 does not wait, and a negative
// one has no end. Later versions add results, kinds of event and flags.
//
// Generated from the Rust source: UPDATE_HEADER=1 cargo test -p xamp-c

#ifndef XAMP_H
#define XAMP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifndef __cplusplus
// Options in place, as in XAMP_OPTIONS("as=ann", "prefetch=1").
#define XAMP_OPTIONS(...) ((const char *const[]){__VA_ARGS__, NULL})
#endif

// For `xamp_call`: a reply from every member that stays.
#define XAMP_ALL 0

// A flag of a view or of the station view: it is in the primary component.
#define XAMP_PRIMARY 1

// A flag of a view: it starts a history.
#define XAMP_NEW_HISTORY 2

// A flag of a view: the merge rule keeps its members out of the rest of the group.
#define XAMP_APART 4

// A flag of a message: its sender waits for `xamp_reply`.
#define XAMP_CALL 8

// A flag of a message: its sender is not a member.
#define XAMP_OUTSIDE 16

// A flag of a delta message: the station missed its time.
#define XAMP_LATE 32

// A list of a view: its members, oldest first. Of the station view: the stations.
#define XAMP_MEMBERS 1

// A list of a view: who is new.
#define XAMP_JOINED 2

// A list of a view: who chose to go.
#define XAMP_LEFT 3

// A list of a view: who crashed, was cut off or was removed. Of a call: who went with no reply.
#define XAMP_FAILED 4

// A list of a view: who comes from the same previous view as this member.
#define XAMP_CAME_ALONG 5

// A list of a view: who may have missed part of the history.
#define XAMP_BEHIND 6

// A list of a view: who has the group's state.
#define XAMP_HOLDERS 7

// A list of a view: the group's rules, each as "key=value".
#define XAMP_RULES 8

// A list of a call: who had not replied when it ended.
#define XAMP_SILENT 9

// How a function ended. After any but `XAMP_OK`, `xamp_error_message` tells more.
enum xamp_result
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  // It succeeded.
  XAMP_OK = 0,
  // The time ran out. Nothing is lost, and the function can be called again.
  XAMP_TIMED_OUT = 1,
  // A signal handler ran while `xamp_receive` waited.
  XAMP_INTERRUPTED = 2,
  // An argument is wrong, and nothing was sent.
  XAMP_INVALID = 3,
  // The request did not succeed. `xamp_error_code` says why.
  XAMP_REFUSED = 4,
  // 64 MiB of events wait. Receive some, and call the function again.
  XAMP_BACKLOG = 5,
  // There is no connection. The fate of the requests that were open is unknown.
  XAMP_DISCONNECTED = 6,
  // The system refused, for example a descriptor.
  XAMP_SYSTEM = 7,
  // The library has a bug. The client can only be closed.
  XAMP_INTERNAL = 8,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum xamp_result xamp_result;
#else
typedef uint32_t xamp_result;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// What an event is. Ignore the kinds that you do not know.
enum xamp_kind
#if defined(__cplusplus) || __STDC_VERSION__ >= 202311L
  : uint32_t
#endif // defined(__cplusplus) || __STDC_VERSION__ >= 202311L
 {
  // The event is NULL.
  XAMP_EVENT_NONE = 0,
  // A message is delivered.
  XAMP_EVENT_MESSAGE = 1,
  // A group has a new view.
  XAMP_EVENT_VIEW = 2,
  // A request has ended. It succeeded unless the event has a code.
  XAMP_EVENT_CONFIRMATION = 3,
  // The member is out of its group without having asked. The code is the reason.
  XAMP_EVENT_REMOVED = 4,
  // The station view has changed.
  XAMP_EVENT_STATIONS = 5,
  // Capture the state as it is at this event, and give it.
  XAMP_EVENT_SNAPSHOT = 6,
  // The group's state starts to arrive. Drop the pieces of an unfinished one.
  XAMP_EVENT_STATE_BEGIN = 7,
  // The payload is the next piece of the state.
  XAMP_EVENT_STATE_PIECE = 8,
  // The state is whole, and replaces your own. The events that follow come after it.
  XAMP_EVENT_STATE_END = 9,
  // Nobody has a better state. Drop any pieces, and go on with the one that you have.
  XAMP_EVENT_STATE_OWN = 10,
};
#ifndef __cplusplus
#if __STDC_VERSION__ >= 202311L
typedef enum xamp_kind xamp_kind;
#else
typedef uint32_t xamp_kind;
#endif // __STDC_VERSION__ >= 202311L
#endif // __cplusplus

// A connection to a station. Threads may share it: their calls take turns.
typedef struct xamp_client xamp_client;

// Something that the station said. It never changes, and may outlive its client.
typedef struct xamp_event xamp_event;

// Puts at most `size` further bytes of a snapshot in `buffer`. It returns how many, 0 at the end,
// or -1 if it fails. It must not use the client.
typedef ptrdiff_t (*xamp_read_fn)(void *context, void *buffer, size_t size);

// Frees what a snapshot was read from. It must not use the client.
typedef void (*xamp_release_fn)(void *context);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The library's version, such as "0.1.0".
const char *xamp_version(void);

// Why this thread's last function failed, for people. It is valid until the next one fails.
const char *xamp_error_message(void);

// After `XAMP_REFUSED`, the cause as a word such as "not-primary", and otherwise "". It is valid
// as long as the message.
const char *xamp_error_code(void);

// Connects to the socket at `path` or, if that is NULL, at $XAMP_SOCKET or else /run/xamp.sock.
// If it fails, `*client` is NULL.
xamp_result xamp_connect(const char *path, xamp_client **client);

// Lets the open sends end and leaves the groups, for at most the timeout. Whatever the result,
// it frees the client, which no other thread may still use. `client` may be NULL.
//
// It returns `XAMP_DISCONNECTED` if the station had gone, or went with a request open, and else
// `XAMP_REFUSED` for the first failed request whose confirmation was not received.
xamp_result xamp_close(xamp_client *client, int timeout_ms);

// A descriptor that is readable whenever `xamp_receive` has work to do, or -1. Only poll it; it
// is closed with the client.
int xamp_fd(xamp_client *client);

// How long a request may wait for room while the station takes no more. After that it fails with
// `XAMP_TIMED_OUT`, and is not made. The default has no end; an event loop wants 0.
xamp_result xamp_set_send_timeout(xamp_client *client, int timeout_ms);

// Waits for the next event, which is yours to free. If it fails, `*event` is NULL.
xamp_result xamp_receive(xamp_client *client, int timeout_ms, xamp_event **event);

// Waits for one request to end, and keeps the other events for `xamp_receive`. `confirmation` may
// be NULL; if not, it gets an event to free after `XAMP_OK` and `XAMP_REFUSED`, and else NULL.
xamp_result xamp_wait(xamp_client *client,
                      uint64_t request,
                      int timeout_ms,
                      xamp_event **confirmation);

// Joins a group. `options` are the socket's, each as "key=value", and end in NULL.
//
// Like every request, it does not wait for the outcome. If `request` is given, it gets a number,
// and the confirmation comes from `xamp_wait` or as an event. If not, only a failure is an event.
xamp_result xamp_join(xamp_client *client,
                      const char *group,
                      const char *const *options,
                      uint64_t *request);

// Leaves a group, once the sends before it have ended.
xamp_result xamp_leave(xamp_client *client, const char *group, uint64_t *request);

// Sends at most 16 MiB with a quality of service such as "atomic". `payload` may be NULL if
// `length` is 0.
xamp_result xamp_send(xamp_client *client,
                      const char *group,
                      const char *qos,
                      const char *const *options,
                      const void *payload,
                      size_t length,
                      uint64_t *request);

// Sends a call, and collects so many `replies`, or `XAMP_ALL`, from the other members. Its
// confirmation always comes, and holds them. With too few, its code is "timeout" or "too-few".
xamp_result xamp_call(xamp_client *client,
                      const char *group,
                      const char *qos,
                      const char *const *options,
                      const void *payload,
                      size_t length,
                      size_t replies,
                      int timeout_ms,
                      uint64_t *request);

// Answers a message that has the flag `XAMP_CALL`.
xamp_result xamp_reply(xamp_client *client,
                       const xamp_event *call,
                       const void *payload,
                       size_t length,
                       uint64_t *request);

// Says that a member with a prefetch limit has finished with `count` more messages.
xamp_result xamp_consumed(xamp_client *client, const char *group, size_t count, uint64_t *request);

// Asks for `XAMP_EVENT_STATIONS`, now and whenever the station view changes, or for no more.
xamp_result xamp_watch_stations(xamp_client *client, bool on, uint64_t *request);

// Asks for the station's status. The confirmation always comes, and its payload is JSON.
xamp_result xamp_status(xamp_client *client, uint64_t *request);

// Asks for the global time. The confirmation always comes, and `xamp_event_time` reads it.
xamp_result xamp_time(xamp_client *client, uint64_t *request);

// Answers `XAMP_EVENT_SNAPSHOT` with a copy of the bytes, which goes out during later calls.
// Nothing is sent for a snapshot that has been given before, or is no longer wanted.
xamp_result xamp_give(xamp_client *client,
                      const xamp_event *snapshot,
                      const void *state,
                      size_t length);

// Answers `XAMP_EVENT_SNAPSHOT` in bounded memory: this and later calls on the client `read` the
// state as there is room. `release`, unless it is NULL, is called exactly once, even if this
// fails. If `read` fails, the member leaves, and is told that it is removed as "snapshot-failed".
xamp_result xamp_give_stream(xamp_client *client,
                             const xamp_event *snapshot,
                             xamp_read_fn read,
                             xamp_release_fn release,
                             void *context);

// Frees an event, with all that its functions below have lent. `event` may be NULL, also for
// those: what an event does not have is "", an empty list or 0.
void xamp_event_free(xamp_event *event);

// What it is.
xamp_kind xamp_event_kind(const xamp_event *event);

// The group of anything but a confirmation or the station view.
const char *xamp_event_group(const xamp_event *event);

// A message's sender, the member that a snapshot is for, or the donor of a state that begins.
const char *xamp_event_member(const xamp_event *event);

// The bytes of a message or of a piece, or the text of a confirmation. A NUL follows them, which
// `length` does not count. `length` may be NULL.
const void *xamp_event_payload(const xamp_event *event, size_t *length);

// Its flags, such as `XAMP_PRIMARY` and `XAMP_CALL`.
uint32_t xamp_event_flags(const xamp_event *event);

// A message's quality of service.
const char *xamp_event_qos(const xamp_event *event);

// A tight message's priority.
uint32_t xamp_event_priority(const xamp_event *event);

// When a delta message was sent, on the global clock.
uint64_t xamp_event_sent_ns(const xamp_event *event);

// How long after that it was due.
uint64_t xamp_event_delta_ns(const xamp_event *event);

// The id of a view or of the station view.
const char *xamp_event_view_id(const xamp_event *event);

// One of its lists, such as `XAMP_MEMBERS`, which ends in NULL. `count` may be NULL.
const char *const *xamp_event_list(const xamp_event *event, uint32_t list, size_t *count);

// The number of the request that a confirmation ends.
uint64_t xamp_event_request(const xamp_event *event);

// Why a request failed or a member was removed, as a word. It is "" if the request succeeded.
const char *xamp_event_code(const xamp_event *event);

// A reply in a call's confirmation, counting from 0, or NULL past the last. It is a message that
// is only lent: do not free it.
const xamp_event *xamp_event_reply(const xamp_event *event, size_t index);

// Reads the confirmation of `xamp_time`: the time since the Unix epoch, its error bound, and its
// base. Only times with the same base can be compared. Each of the three may be NULL.
xamp_result xamp_event_time(const xamp_event *event,
                            uint64_t *time_ns,
                            uint64_t *error_ns,
                            uint64_t *base);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* XAMP_H */
