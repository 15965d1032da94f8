//! A trial must fail for a system that delivers wrongly.

use std::sync::{Arc, Mutex};

use xamp::SendOptions;

use super::*;
use crate::port::{Heard, Listener};

type Mischief = fn(&mut [Vec<u8>]);

/// Members read one log, which has room for two messages of each.
struct Toy {
    log: Arc<Mutex<Vec<Vec<u8>>>>,
    sent: usize,
    has_read: bool,
    mischief: Mischief,
}

impl Port for Toy {
    fn try_send(&mut self, _: &SendOptions, payload: &[u8]) -> Result<bool> {
        if self.sent == 2 {
            return Ok(false);
        }
        self.log.lock().unwrap().push(payload.to_vec());
        self.sent += 1;
        Ok(true)
    }

    fn listen(&mut self, limit: Duration, listener: &mut impl Listener) -> Result<bool> {
        let mut log = self.log.lock().unwrap().clone();
        if log.len() < 4 || std::mem::replace(&mut self.has_read, true) {
            thread::sleep(limit);
            return Ok(false);
        }
        log.sort_by_key(|message| (message[7], message[0]));
        (self.mischief)(&mut log);
        log.iter().try_for_each(|message| listener.hear(Heard::Message(message)))?;
        Ok(true)
    }
}

fn run_with(mischief: Mischief) -> Result<u64, String> {
    let log = Arc::default();
    let toy = |mischief| Toy { log: Arc::clone(&log), sent: 0, has_read: false, mischief };
    let load = Load { size: 16, senders: 2, pace: Pace::Flood, time: Duration::ZERO };
    let outcome = run(&mut [toy(|_| {}), toy(mischief)], load);
    outcome.map(|it| it.messages).map_err(|error| error.to_string())
}

#[test]
fn a_faithful_system_passes_and_each_kind_of_wrong_delivery_fails() {
    assert_eq!(run_with(|_| {}), Ok(4));
    let cases: [(Mischief, &str); 4] = [
        (|log| log.swap(1, 2), "different orders"),
        (|log| log.swap(0, 1), "out of turn"),
        (|log| log[1] = log[0].clone(), "out of turn"),
        (|log| log[3][15] ^= 1, "never sent"),
    ];
    for (mischief, complaint) in cases {
        assert!(run_with(mischief).unwrap_err().contains(complaint), "{complaint}");
    }
}
