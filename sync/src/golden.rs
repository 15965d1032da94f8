//! Pins the clock's frames.

use xamp_abstract_net::Incarnation;
use xamp_lab::golden::Golden;
use xamp_mgs::Ballot;

use crate::dial::Base;
use crate::line::{Line, Rate};
use crate::message::{Agreed, Body, Message, Receipt, Report, Tick};

#[test]
fn clock_frames_are_as_committed() {
    let base = Base { id: 0xba5e, born: 1_800_000_000_000_000_000 };
    let line = Line { from: 4_000_000, to: base.born + 5, rate: Rate(-300) };
    let receipts = vec![Some(Receipt { round: 198, arrived: 4_900_000 }), None];
    let agreed = Some(Agreed { base, line, next_rate: Rate(400) });
    let tick = Tick { written: 5_000_000, previous_delay: 1500, agreed, receipts };
    let (reading, rates) = (base.born + 6, [Rate(-7), Rate(8)]);
    let report = Report { has_agreed: true, base: Some(base), reading, held: 2500, rates };
    let mut golden = Golden::open("clock");
    for (name, body) in [
        ("tick-first", Body::Tick(Tick { agreed: None, ..tick.clone() })),
        ("tick", Body::Tick(tick)),
        ("report-first", Body::Report(Report { has_agreed: false, base: None, ..report })),
        ("report", Body::Report(report)),
    ] {
        let view = Ballot { epoch: 300, proposer: Incarnation(0x1122_3344_5566_7788) };
        let (message, mut written) = (Message { view, round: 200, body }, Vec::new());
        message.write(&mut written);
        golden.pin_extensible(name, &written, |bytes| {
            assert_eq!(Message::read(bytes).as_ref(), Ok(&message));
            // A new field would take the place of the padding.
            let mut filled = bytes.to_vec();
            filled[written.len() - 1] = 0xff;
            assert_eq!(Message::read(&filled).as_ref(), Ok(&message));
        });
    }
}
