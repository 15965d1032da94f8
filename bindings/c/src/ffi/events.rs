//! Reading an event. What an event does not have, and all of a NULL one, is empty or 0.

use std::ffi::{CString, c_char, c_void};
use std::ptr;

use xamp_dialog::GlobalTime;

use super::boundary::{guard, guard_value, put};
use crate::error::{Error, Outcome};
use crate::event::{Event, Kind};

/// A flag of a view or of the station view: it is in the primary component.
pub const XAMP_PRIMARY: u32 = 1;
/// A flag of a view: it starts a history.
pub const XAMP_NEW_HISTORY: u32 = 2;
/// A flag of a view: the merge rule keeps its members out of the rest of the group.
pub const XAMP_APART: u32 = 4;
/// A flag of a message: its sender waits for `xamp_reply`.
pub const XAMP_CALL: u32 = 8;
/// A flag of a message: its sender is not a member.
pub const XAMP_OUTSIDE: u32 = 16;
/// A flag of a delta message: the station missed its time.
pub const XAMP_LATE: u32 = 32;

/// A list of a view: its members, oldest first. Of the station view: the stations.
pub const XAMP_MEMBERS: u32 = 1;
/// A list of a view: who is new.
pub const XAMP_JOINED: u32 = 2;
/// A list of a view: who chose to go.
pub const XAMP_LEFT: u32 = 3;
/// A list of a view: who crashed, was cut off or was removed. Of a call: who went with no reply.
pub const XAMP_FAILED: u32 = 4;
/// A list of a view: who comes from the same previous view as this member.
pub const XAMP_CAME_ALONG: u32 = 5;
/// A list of a view: who may have missed part of the history.
pub const XAMP_BEHIND: u32 = 6;
/// A list of a view: who has the group's state.
pub const XAMP_HOLDERS: u32 = 7;
/// A list of a view: the group's rules, each as "key=value".
pub const XAMP_RULES: u32 = 8;
/// A list of a call: who had not replied when it ended.
pub const XAMP_SILENT: u32 = 9;

/// Frees an event, with all that its functions below have lent. `event` may be NULL, also for
/// those: what an event does not have is "", an empty list or 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_event_free(event: *mut Event) {
    // SAFETY: it came from `xamp_receive` or `xamp_wait`, and is not used again.
    guard_value((), || (!event.is_null()).then(|| drop(unsafe { Box::from_raw(event) })));
}

/// What it is.
#[unsafe(no_mangle)]
pub extern "C" fn xamp_event_kind(event: Option<&Event>) -> Kind {
    value(event, |event| event.kind)
}

/// The group of anything but a confirmation or the station view.
#[unsafe(no_mangle)]
pub extern "C" fn xamp_event_group(event: Option<&Event>) -> *const c_char {
    text(|| Some(&event?.group))
}

/// A message's sender, the member that a snapshot is for, or the donor of a state that begins.
#[unsafe(no_mangle)]
pub extern "C" fn xamp_event_member(event: Option<&Event>) -> *const c_char {
    text(|| Some(&event?.member))
}

/// The bytes of a message or of a piece, or the text of a confirmation. A NUL follows them, which
/// `length` does not count. `length` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_event_payload(
    event: Option<&Event>,
    length: *mut usize,
) -> *const c_void {
    let payload = guard_value(c"".to_bytes(), || Some(event?.payload()));
    // SAFETY: it is NULL, or has room for a length.
    unsafe { put(length, payload.len()) };
    payload.as_ptr().cast()
}

/// Its flags, such as `XAMP_PRIMARY` and `XAMP_CALL`.
#[unsafe(no_mangle)]
pub extern "C" fn xamp_event_flags(event: Option<&Event>) -> u32 {
    value(event, |event| event.flags)
}

/// A message's quality of service.
#[unsafe(no_mangle)]
pub extern "C" fn xamp_event_qos(event: Option<&Event>) -> *const c_char {
    text(|| Some(&event?.qos))
}

/// A tight message's priority.
#[unsafe(no_mangle)]
pub extern "C" fn xamp_event_priority(event: Option<&Event>) -> u32 {
    value(event, |event| event.priority.into())
}

/// When a delta message was sent, on the global clock.
#[unsafe(no_mangle)]
pub extern "C" fn xamp_event_sent_ns(event: Option<&Event>) -> u64 {
    value(event, |event| event.sent_nanoseconds)
}

/// How long after that it was due.
#[unsafe(no_mangle)]
pub extern "C" fn xamp_event_delta_ns(event: Option<&Event>) -> u64 {
    value(event, |event| event.delta_nanoseconds)
}

/// The id of a view or of the station view.
#[unsafe(no_mangle)]
pub extern "C" fn xamp_event_view_id(event: Option<&Event>) -> *const c_char {
    text(|| Some(&event?.details.as_ref()?.id))
}

/// One of its lists, such as `XAMP_MEMBERS`, which ends in NULL. `count` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_event_list(
    event: Option<&Event>,
    list: u32,
    count: *mut usize,
) -> *const *const c_char {
    let pointers: &[*const c_char] = guard_value(const { &[ptr::null()] }, || {
        let lists = &event?.details.as_ref()?.lists;
        Some(&lists.iter().find(|(key, _)| *key == list)?.1.pointers)
    });
    // SAFETY: it is NULL, or has room for a count.
    unsafe { put(count, pointers.len().saturating_sub(1)) };
    pointers.as_ptr()
}

/// The number of the request that a confirmation ends.
#[unsafe(no_mangle)]
pub extern "C" fn xamp_event_request(event: Option<&Event>) -> u64 {
    value(event.filter(|event| event.kind == Kind::XAMP_EVENT_CONFIRMATION), |event| event.number)
}

/// Why a request failed or a member was removed, as a word. It is "" if the request succeeded.
#[unsafe(no_mangle)]
pub extern "C" fn xamp_event_code(event: Option<&Event>) -> *const c_char {
    text(|| Some(&event?.details.as_ref()?.code))
}

/// A reply in a call's confirmation, counting from 0, or NULL past the last. It is a message that
/// is only lent: do not free it.
#[unsafe(no_mangle)]
pub extern "C" fn xamp_event_reply(event: Option<&Event>, index: usize) -> Option<&Event> {
    guard_value(None, || Some(event?.details.as_ref()?.replies.get(index)))
}

/// Reads the confirmation of `xamp_time`: the time since the Unix epoch, its error bound, and its
/// base. Only times with the same base can be compared. Each of the three may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_event_time(
    event: Option<&Event>,
    time_ns: *mut u64,
    error_ns: *mut u64,
    base: *mut u64,
) -> Outcome {
    guard(|| {
        let event = event.filter(|event| event.kind == Kind::XAMP_EVENT_CONFIRMATION);
        let time = event.and_then(|event| GlobalTime::parse(event.text()));
        let time = time.ok_or_else(|| Error::invalid("this event holds no time"))?;
        // SAFETY: each is NULL, or has room for a number.
        unsafe {
            put(time_ns, time.nanoseconds);
            put(error_ns, time.error.as_nanos() as u64);
            put(base, time.base);
        }
        Ok(())
    })
}

fn value<T: Default>(event: Option<&Event>, part: fn(&Event) -> T) -> T {
    guard_value(T::default(), || event.map(part))
}

fn text<'a>(part: impl FnOnce() -> Option<&'a CString>) -> *const c_char {
    guard_value(c"".as_ptr(), || Some(part()?.as_ptr()))
}
