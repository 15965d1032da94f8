//! What a survey costs a large cluster.

use std::cell::Cell;
use std::rc::Rc;

use crate::lan::{Lan, SECOND};

#[test]
fn a_survey_measures_everybody_a_few_at_a_time() {
    const STATIONS: usize = 30;
    let mut lan = Lan::default();
    (0..STATIONS).for_each(|number| _ = lan.plug(&format!("s{number}"), None));
    lan.run_for(3 * SECOND);
    let (views, probes) = (lan.stations[1].views, Rc::new(Cell::new(0)));
    let counted = Rc::clone(&probes);
    lan.drop_frames(move |it| {
        counted.set(counted.get() + usize::from(it.to == 1 && it.is_multicast && it.is("probe")));
        false
    });

    lan.stations[5].mgs.survey(lan.now);
    while lan.stations[5].mgs.is_surveying() {
        lan.run_for(SECOND);
        // Each end of an exam multicasts 16 a second, and a batch's answers outlast it by a second.
        assert!(probes.replace(0) <= 3 * 8 * 16 + 16);
    }
    let measurements = lan.stations[5].mgs.measurements().unwrap();
    assert_eq!(measurements.len(), STATIONS - 1);
    for it in measurements {
        assert_eq!([it.outbound, it.inbound], [Some([(16, 16); 4]); 2], "{}", it.station);
    }
    assert_eq!(lan.stations[1].views, views);
}
