//! Pins the letters of state transfer.

use xamp_lab::golden::Golden;

use super::note::{Note, Says, TransferId};
use crate::engine::relay::Letter;

#[test]
fn notes_are_as_committed() {
    let mut golden = Golden::open("transfer-letters");
    for (name, says) in [
        ("ready", Says::Ready),
        ("want", Says::Want { have: 200, until: 216 }),
        ("slice", Says::Slice { number: 200, bytes: b"hello".to_vec().into() }),
        ("farewell", Says::Farewell),
    ] {
        let id = TransferId { token: 0x70ce_70ce_0000_0001, serial: 27 };
        let letter = Letter::of_transfer("orders", Note { id, says });
        golden.pin_extensible(name, &letter.encode(), |bytes| {
            assert_eq!(Letter::decode(bytes).as_ref(), Ok(&letter));
        });
    }
}
