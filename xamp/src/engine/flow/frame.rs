//! The frames of a group view; `docs/wire.md` has their layout.
//!
//! A frame has up to five sections, in this order: promise, accept, responses, requests and data.
//! A frame of the casts has the same header and none of them.

use std::marker::PhantomData;

use xamp_lse::{Malformed, Put, Reader};

const PROMISE: u8 = 0x01;
const ACCEPT: u8 = 0x02;
const RESPONSES: u8 = 0x04;
const REQUESTS: u8 = 0x08;
const DATA: u8 = 0x10;
const MORE: u8 = 0x20;
const STOPPED: u8 = 0x40;
const CAST: u8 = 0x80;
/// Sites are numbered below 128, which leaves a bit of their byte for a mark.
const MARK: u8 = 0x80;
const FLAGS_AT: usize = 9;
pub(super) const HEADER_BYTES: usize = FLAGS_AT + 1;

/// The most that the data section adds to its body: a site, a sequence number and a stamp.
pub(super) const DATA_SECTION_BYTES: usize = 1 + 8 + 8;
/// The most bytes in an entry of any list, with the list's count.
pub(super) const ENTRY_BYTES: usize = 1 + 1 + 8 + 8 + 2;

/// "My stream ends at `sent`, and what I send next is stamped later than `clock`."
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Promise {
    pub(super) sent: u64,
    pub(super) clock: u64,
    /// My latest frame that holds a refusal. My responses mean ok only to whoever holds it.
    pub(super) last_refusal: u64,
    /// My members are handed nothing past this index until the urgent frames that I hold are placed.
    pub(super) mark: u64,
}

/// "All hold my stream up to `stable`, and each promised to stamp later than `horizon` after the
/// end listed for it." A site with no end listed made that promise for frames that all hold.
#[derive(Clone, Debug)]
pub(super) struct Accept<'a> {
    pub(super) stable: u64,
    pub(super) horizon: u64,
    pub(super) ends: List<'a, End>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct End {
    pub(super) site: usize,
    pub(super) sent: u64,
    /// There may be a refusal up to there that not all hold.
    pub(super) refuses: bool,
}

/// "I hold `origin`'s stream up to `held`, and it may send `credit` frames more."
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Response {
    pub(super) origin: usize,
    pub(super) held: u64,
    pub(super) credit: u64,
    /// So many further frames may go for the sake of urgent messages.
    pub(super) reserve: u64,
    /// The origin is to answer with its decisions and its credit.
    pub(super) asks: bool,
}

/// "Send me these frames of `origin`'s stream."
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Request {
    pub(super) origin: usize,
    pub(super) first: u64,
    pub(super) count: u64,
}

/// A numbered frame of a stream. Its origin sends it, except while a view ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Data<'a> {
    pub(super) origin: usize,
    pub(super) sequence: u64,
    pub(super) stamp: u64,
    /// Another follows at once, so the response can wait.
    pub(super) more: bool,
    /// It is a retransmission.
    pub(super) is_repeat: bool,
    pub(super) body: &'a [u8],
}

/// An entry of a list. It starts with a site and a mark, in one byte.
pub(super) trait Entry: Sized {
    fn put(&self, out: &mut Vec<u8>);
    fn read(site: usize, marked: bool, reader: &mut Reader<'_>) -> Result<Self, Malformed>;
}

pub(super) fn put_site(out: &mut Vec<u8>, site: usize, marked: bool) {
    out.put_u8(site as u8 | if marked { MARK } else { 0 });
}

pub(super) fn read_site(reader: &mut Reader<'_>, sites: usize) -> Result<(usize, bool), Malformed> {
    let byte = reader.u8()?;
    let site = usize::from(byte & !MARK);
    (site < sites).then_some((site, byte & MARK != 0)).ok_or(Malformed("no such site in the view"))
}

impl Entry for End {
    fn put(&self, out: &mut Vec<u8>) {
        put_site(out, self.site, self.refuses);
        out.put_number(self.sent);
    }

    fn read(site: usize, refuses: bool, reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self { site, sent: reader.number()?, refuses })
    }
}

impl Entry for Response {
    fn put(&self, out: &mut Vec<u8>) {
        put_site(out, self.origin, self.asks);
        out.put_number(self.held);
        out.put_number(self.credit);
        out.put_number(self.reserve);
    }

    fn read(origin: usize, asks: bool, reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            origin,
            held: reader.number()?,
            credit: reader.number()?,
            reserve: reader.number()?,
            asks,
        })
    }
}

impl Entry for Request {
    fn put(&self, out: &mut Vec<u8>) {
        put_site(out, self.origin, false);
        out.put_number(self.first);
        out.put_number(self.count);
    }

    fn read(origin: usize, _: bool, reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self { origin, first: reader.number()?, count: reader.number()? })
    }
}

/// Entries that have been checked, and are read again in place.
#[derive(Clone, Debug)]
pub(super) struct List<'a, T> {
    reader: Reader<'a>,
    remaining: u8,
    entries: PhantomData<T>,
}

impl<'a, T: Entry> List<'a, T> {
    fn read(present: bool, reader: &mut Reader<'a>, sites: usize) -> Result<Self, Malformed> {
        let remaining = if present { reader.u8()? } else { 0 };
        let list = Self { reader: reader.clone(), remaining, entries: PhantomData };
        for _ in 0..remaining {
            let (site, marked) = read_site(reader, sites)?;
            T::read(site, marked, reader)?;
        }
        Ok(list)
    }
}

impl<T: Entry> Iterator for List<'_, T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.remaining = self.remaining.checked_sub(1)?;
        let (site, marked) = read_site(&mut self.reader, usize::MAX).ok()?;
        T::read(site, marked, &mut self.reader).ok()
    }
}

/// A frame whose every site is in the view.
#[derive(Clone, Debug)]
pub(super) struct Frame<'a> {
    /// The sender has stopped for a view change, and will respond no more.
    pub(super) stopped: bool,
    pub(super) promise: Option<Promise>,
    pub(super) accept: Option<Accept<'a>>,
    /// Empty unless there is a promise.
    pub(super) responses: List<'a, Response>,
    pub(super) requests: List<'a, Request>,
    pub(super) data: Option<Data<'a>>,
}

/// The token of the view that a frame belongs to.
pub(crate) fn token_of(bytes: &[u8]) -> Result<u64, Malformed> {
    Reader::new(bytes).u64()
}

/// The sender of a frame, and what follows its header if it is a frame of the casts.
pub(super) fn read_header(bytes: &[u8], sites: usize) -> Result<(usize, Option<&[u8]>), Malformed> {
    let reader = &mut Reader::new(bytes);
    reader.u64()?;
    let (from, _) = read_site(reader, sites)?;
    Ok((from, (reader.u8()? == CAST).then(|| reader.rest())))
}

impl<'a> Frame<'a> {
    pub(super) fn read(bytes: &'a [u8], sites: usize) -> Result<Self, Malformed> {
        let reader = &mut Reader::new(bytes);
        reader.bytes(FLAGS_AT)?;
        let flags = reader.u8()?;
        let has = |section| flags & section != 0;
        if has(!(PROMISE | ACCEPT | RESPONSES | REQUESTS | DATA | MORE | STOPPED))
            || (has(ACCEPT | RESPONSES) && !has(PROMISE))
        {
            return Err(Malformed("impossible sections"));
        }
        let (mut promise, mut accept, mut data) = (None, None, None);
        if has(PROMISE) {
            let (sent, clock) = (reader.number()?, reader.number()?);
            promise = Some(Promise {
                sent,
                clock,
                last_refusal: reader.number()?,
                mark: reader.number()?,
            });
        }
        if has(ACCEPT) {
            let (stable, horizon) = (reader.number()?, reader.number()?);
            accept = Some(Accept { stable, horizon, ends: List::read(true, reader, sites)? });
        }
        let responses = List::read(has(RESPONSES), reader, sites)?;
        let requests = List::read(has(REQUESTS), reader, sites)?;
        if has(DATA) {
            let (origin, is_repeat) = read_site(reader, sites)?;
            let (sequence, stamp) = (reader.number()?, reader.number()?);
            data = Some(Data {
                origin,
                sequence,
                stamp,
                more: has(MORE),
                is_repeat,
                body: reader.rest(),
            });
        }
        Ok(Self { stopped: has(STOPPED), promise, accept, responses, requests, data })
    }
}

/// Writes a frame. Its methods must be called in the order of the sections.
pub(super) struct Writer<'a> {
    out: &'a mut Vec<u8>,
    /// Where the count of the list that is being written stands.
    count_at: usize,
}

impl<'a> Writer<'a> {
    pub(super) fn new(out: &'a mut Vec<u8>, token: u64, from: usize) -> Self {
        out.clear();
        out.put_u64(token);
        put_site(out, from, false);
        out.put_u8(0);
        Self { out, count_at: 0 }
    }

    /// Replaces `out` with the header of a frame of the casts.
    pub(super) fn start_cast(out: &'a mut Vec<u8>, token: u64, from: usize) {
        Self::new(out, token, from).out[FLAGS_AT] = CAST;
    }

    pub(super) fn len(&self) -> usize {
        self.out.len()
    }

    pub(super) fn stopped(&mut self) {
        self.out[FLAGS_AT] |= STOPPED;
    }

    pub(super) fn promise(&mut self, promise: Promise) {
        self.out[FLAGS_AT] |= PROMISE;
        self.out.put_number(promise.sent);
        self.out.put_number(promise.clock);
        self.out.put_number(promise.last_refusal);
        self.out.put_number(promise.mark);
    }

    pub(super) fn accept(&mut self, stable: u64, horizon: u64, ends: impl Iterator<Item = End>) {
        self.out.put_number(stable);
        self.out.put_number(horizon);
        self.start_list(ACCEPT);
        ends.for_each(|end| self.entry(ACCEPT, &end));
    }

    pub(super) fn response(&mut self, response: Response) {
        self.entry(RESPONSES, &response);
    }

    pub(super) fn request(&mut self, request: Request) {
        self.entry(REQUESTS, &request);
    }

    pub(super) fn data(self, data: Data<'_>) {
        self.out[FLAGS_AT] |= DATA | if data.more { MORE } else { 0 };
        put_site(self.out, data.origin, data.is_repeat);
        self.out.put_number(data.sequence);
        self.out.put_number(data.stamp);
        self.out.put(data.body);
    }

    fn start_list(&mut self, section: u8) {
        self.out[FLAGS_AT] |= section;
        self.count_at = self.out.len();
        self.out.put_u8(0);
    }

    fn entry(&mut self, section: u8, entry: &impl Entry) {
        if self.out[FLAGS_AT] & section == 0 {
            self.start_list(section);
        }
        self.out[self.count_at] += 1;
        entry.put(self.out);
    }
}

/// The records of a group frame, unless it has none or only a slice of some.
#[cfg(feature = "unstable-engine")]
pub(crate) fn records_of(bytes: &[u8]) -> Option<&[u8]> {
    match read_header(bytes, usize::MAX).ok()? {
        (_, Some(cast)) => super::casts::records_of(cast),
        (_, None) => Some(Frame::read(bytes, usize::MAX).ok()?.data?.body),
    }
}

/// One line about a group frame, for traces.
#[cfg(feature = "unstable-engine")]
pub(crate) fn describe(bytes: &[u8]) -> Result<String, Malformed> {
    let (from, cast) = read_header(bytes, usize::MAX)?;
    let mut line = format!("view {:x} site {from}:", token_of(bytes)?);
    if let Some(cast) = cast {
        return Ok(format!("{line} {}", super::casts::describe(cast)?));
    }
    let frame = Frame::read(bytes, usize::MAX)?;
    let mut add = |part: std::fmt::Arguments<'_>| line += &format!(" {part}");
    if frame.stopped {
        add(format_args!("stopped"));
    }
    if let Some(Promise { sent, clock, last_refusal, mark }) = frame.promise {
        add(format_args!(
            "promise(sent {sent}, clock {clock}, refusal {last_refusal}, mark {mark})"
        ));
    }
    if let Some(Accept { stable, horizon, .. }) = frame.accept {
        add(format_args!("accept({stable}, horizon {horizon})"));
    }
    for Response { origin, held, credit, reserve, asks } in frame.responses {
        add(format_args!(
            "{}({origin}:{held}, credit {credit}+{reserve})",
            if asks { "ask" } else { "hold" }
        ));
    }
    for Request { origin, first, count } in frame.requests {
        add(format_args!("request({origin}:{first}, count {count})"));
    }
    if let Some(Data { origin, sequence, stamp, body, .. }) = frame.data {
        add(format_args!("data({origin}:{sequence}, stamp {stamp}, {} bytes)", body.len()));
    }
    Ok(line)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), ..Default::default() })]

        #[test]
        fn every_section_round_trips(site in 0..128usize, n in 0..1u64 << 56, mark: bool, body: Vec<u8>) {
            let promise = Promise { sent: n, clock: n / 2, last_refusal: n / 3, mark: n / 4 };
            let end = End { site, sent: n, refuses: mark };
            let response = Response { origin: site, held: n, credit: 7, reserve: 3, asks: mark };
            let request = Request { origin: site, first: n, count: 9 };
            let data = Data { origin: site, sequence: n, stamp: n / 5, more: mark, is_repeat: !mark, body: &body };
            let mut bytes = Vec::new();
            let mut writer = Writer::new(&mut bytes, 77, site);
            writer.promise(promise);
            writer.accept(n, n / 7, [end, end].into_iter());
            writer.response(response);
            writer.request(request);
            writer.data(data);

            let frame = Frame::read(&bytes, site + 1).unwrap();
            let accept = frame.accept.unwrap();
            prop_assert_eq!((read_header(&bytes, site + 1), frame.promise, frame.data), (Ok((site, None)), Some(promise), Some(data)));
            prop_assert_eq!((accept.stable, accept.horizon), (n, n / 7));
            prop_assert_eq!(accept.ends.collect::<Vec<_>>(), [end, end]);
            prop_assert_eq!(frame.responses.collect::<Vec<_>>(), [response]);
            prop_assert_eq!(frame.requests.collect::<Vec<_>>(), [request]);
            prop_assert!(Frame::read(&bytes, site).is_err());
        }

        #[test]
        fn no_bytes_name_a_site_outside_the_view(flags in 0..0x40u8, rest in prop::collection::vec(0..4u8, 0..40)) {
            let bytes = [&[0; 9][..], &[flags], &rest].concat();
            if let Ok(mut frame) = Frame::read(&bytes, 3) {
                prop_assert!(frame.responses.all(|response| response.origin < 3));
                prop_assert!(frame.requests.all(|request| request.origin < 3));
                prop_assert!(frame.data.is_none_or(|data| data.origin < 3));
            }
        }
    }
}
