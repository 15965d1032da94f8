//! Drives the parser as a connection does, for the tests and the fuzzer.

use std::io::Read;

use super::{Parser, Request, Step};
use crate::inbox::Inbox;

/// What a connection makes of a stream that comes in reads of these sizes, over and over. A
/// send that is recognised as a repeat must be what it would be parsed as.
pub(crate) fn steps(mut stream: &[u8], read_sizes: &[usize]) -> Vec<String> {
    let (mut parser, mut inbox, mut steps) = (Parser::default(), Inbox::default(), Vec::new());
    let mut read_sizes = read_sizes.iter().cycle();
    loop {
        let (step, used_bytes) = parser.next(inbox.unused());
        match step {
            Step::Incomplete => {
                let read = (&mut stream).take(*read_sizes.next().unwrap() as u64);
                if inbox.read_from(read, parser.wanted_bytes()).unwrap() == 0 {
                    let refusal = parser.finish(inbox.unused());
                    steps.extend(refusal.map(|refusal| format!("cut short: {refusal}")));
                    return steps;
                }
            }
            Step::Skip => {}
            Step::Request(request) => {
                if let Request::Send { .. } = request {
                    let afresh = Parser::default().next(inbox.unused());
                    assert_eq!(afresh, (Step::Request(request.clone()), used_bytes));
                }
                steps.push(describe(request.clone()));
                if let Request::Open(..) = request {
                    parser.enter_device_mode();
                }
            }
            Step::Refused(refusal) => steps.push(format!("refused: {refusal}")),
            Step::Lost(refusal) => {
                steps.push(format!("lost: {refusal}"));
                return steps;
            }
        }
        inbox.take(used_bytes);
    }
}

pub(super) fn describe(request: Request<'_>) -> String {
    match request {
        Request::Line(line) if line.len() > 1000 => format!("a line of {} bytes", line.len()),
        _ => format!("{request:?}"),
    }
}
