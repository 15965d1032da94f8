//! The requests.

use std::ffi::{c_char, c_int, c_void};

use super::XAMP_CALL;
use super::boundary::{Client, duration, guard, message, null, put, text, texts, with};
use crate::connection::Purpose;
use crate::error::{Error, Outcome};
use crate::event::Event;
use crate::request::{Request, option};

/// For `xamp_call`: a reply from every member that stays.
pub const XAMP_ALL: usize = 0;

/// Joins a group. `options` are the socket's, each as "key=value", and end in NULL.
///
/// Like every request, it does not wait for the outcome. If `request` is given, it gets a number,
/// and the confirmation comes from `xamp_wait` or as an event. If not, only a failure is an event.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_join(
    client: *mut Client,
    group: *const c_char,
    options: *const *const c_char,
    request: *mut u64,
) -> Outcome {
    // SAFETY: the pointers are NULL, or as the header says.
    guard(|| unsafe {
        let (group, options) = (text("group", group)?, texts(options)?);
        let line = Request::new("JOIN").name("group", group)?.options(&options)?;
        let has_prefetch = option(&options, "prefetch").is_some();
        make(client, &line, Purpose::Join { group: group.to_owned(), has_prefetch }, request)
    })
}

/// Leaves a group, once the sends before it have ended.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_leave(
    client: *mut Client,
    group: *const c_char,
    request: *mut u64,
) -> Outcome {
    // SAFETY: the pointers are NULL, or as the header says.
    guard(|| unsafe {
        let group = text("group", group)?;
        let line = Request::new("LEAVE").name("group", group)?;
        make(client, &line, Purpose::Leave(group.to_owned()), request)
    })
}

/// Sends at most 16 MiB with a quality of service such as "atomic". `payload` may be NULL if
/// `length` is 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_send(
    client: *mut Client,
    group: *const c_char,
    qos: *const c_char,
    options: *const *const c_char,
    payload: *const c_void,
    length: usize,
    request: *mut u64,
) -> Outcome {
    // SAFETY: the pointers are NULL, or as the header says.
    guard(|| unsafe {
        let line = sending(text("group", group)?, text("qos", qos)?, &texts(options)?)?;
        make(client, &line.payload(message(payload, length)?), Purpose::Plain, request)
    })
}

/// Sends a call, and collects so many `replies`, or `XAMP_ALL`, from the other members. Its
/// confirmation always comes, and holds them. With too few, its code is "timeout" or "too-few".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_call(
    client: *mut Client,
    group: *const c_char,
    qos: *const c_char,
    options: *const *const c_char,
    payload: *const c_void,
    length: usize,
    replies: usize,
    timeout_ms: c_int,
    request: *mut u64,
) -> Outcome {
    // SAFETY: the pointers are NULL, or as the header says.
    guard(|| unsafe {
        let (group, options) = (text("group", group)?, texts(options)?);
        if option(&options, "outside") == Some("yes") {
            return Err(Error::invalid("only a member can call: an outsider is sent nothing"));
        }
        let send = (sending(group, text("qos", qos)?, &options)?, message(payload, length)?);
        let (callees, timeout) = ((group, option(&options, "to")), duration(timeout_ms));
        put(request, with(client, |connection| connection.call(callees, send, replies, timeout))?);
        Ok(())
    })
}

/// Answers a message that has the flag `XAMP_CALL`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_reply(
    client: *mut Client,
    call: Option<&Event>,
    payload: *const c_void,
    length: usize,
    request: *mut u64,
) -> Outcome {
    // SAFETY: the pointers are NULL, or as the header says.
    guard(|| unsafe {
        let call = call.ok_or_else(|| null("call"))?;
        if call.flags & XAMP_CALL == 0 {
            return Err(Error::invalid("this event is not a call"));
        }
        let to = format!("to={}", call.member.to_string_lossy());
        let line = sending(&call.group.to_string_lossy(), "reliable", &[&to])?;
        let line = line.number("reply=", call.number).payload(message(payload, length)?);
        make(client, &line, Purpose::Reply, request)
    })
}

/// Says that a member with a prefetch limit has finished with `count` more messages.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_consumed(
    client: *mut Client,
    group: *const c_char,
    count: usize,
    request: *mut u64,
) -> Outcome {
    // SAFETY: the pointers are NULL, or as the header says.
    guard(|| unsafe {
        let line = Request::new("CONSUMED").name("group", text("group", group)?)?;
        make(client, &line.number("", count as u64), Purpose::Plain, request)
    })
}

/// Asks for `XAMP_EVENT_STATIONS`, now and whenever the station view changes, or for no more.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_watch_stations(
    client: *mut Client,
    on: bool,
    request: *mut u64,
) -> Outcome {
    let line = if on { "SET stations=on" } else { "SET stations=off" };
    // SAFETY: the pointers are NULL, or as the header says.
    guard(|| unsafe { make(client, &Request::new(line), Purpose::Plain, request) })
}

/// Asks for the station's status. The confirmation always comes, and its payload is JSON.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_status(client: *mut Client, request: *mut u64) -> Outcome {
    // SAFETY: the pointers are NULL, or as the header says.
    guard(|| unsafe { make(client, &Request::new("STATUS"), Purpose::Question, request) })
}

/// Asks for the global time. The confirmation always comes, and `xamp_event_time` reads it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_time(client: *mut Client, request: *mut u64) -> Outcome {
    // SAFETY: the pointers are NULL, or as the header says.
    guard(|| unsafe { make(client, &Request::new("TIME"), Purpose::Question, request) })
}

fn sending<'a>(group: &str, qos: &str, options: &[&str]) -> Result<Request<'a>, Error> {
    Request::new("SEND").name("group", group)?.name("qos", qos)?.options(options)
}

unsafe fn make(
    client: *mut Client,
    request: &Request<'_>,
    purpose: Purpose,
    number: *mut u64,
) -> Result<(), Error> {
    let tell = !number.is_null() || matches!(purpose, Purpose::Question);
    // SAFETY: the pointers are NULL, or as the header says.
    unsafe { put(number, with(client, |connection| connection.request(request, purpose, tell))?) };
    Ok(())
}
