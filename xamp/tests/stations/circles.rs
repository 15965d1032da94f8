//! Causal order across groups, in the spawned form.

use std::thread;

use xamp::{Circle, Event, JoinError, JoinOptions, MemberSendError, Qos, RecvError};

use crate::support::{Cluster, PATIENCE, bad_weather, calm, number_of, numbered};

const GROUPS: [&str; 2] = ["questions", "answers"];

fn next_number(circle: &Circle) -> u32 {
    loop {
        if let (_, Event::Message(message)) = circle.recv_timeout(PATIENCE).unwrap() {
            return number_of(&message);
        }
    }
}

#[test]
fn an_answer_in_one_group_never_comes_before_its_question_in_another() {
    let cluster = Cluster::with(3, &bad_weather(), |builder| builder);
    let join = |station: &xamp::Handle| station.join_circle(GROUPS, JoinOptions::new()).unwrap();
    let circles = Vec::from_iter(cluster.stations.iter().map(join));
    for circle in &circles {
        let mut whole = 0;
        while whole < GROUPS.len() {
            let (_, event) = circle.recv_timeout(PATIENCE).unwrap();
            whole += usize::from(matches!(event, Event::View(view) if view.members().len() == 3));
        }
    }
    thread::scope(|scope| {
        for (parity, (circle, group)) in (0..).zip(circles.iter().zip(GROUPS)) {
            scope.spawn(move || {
                for number in 0..100 {
                    if number % 2 == parity {
                        circle.send(group, Qos::Causal, &numbered(number, 4)).unwrap();
                    }
                    assert_eq!(next_number(circle), number);
                }
            });
        }
    });
    // The onlooker reads only now, when both groups have much for it.
    assert!((0..100).map(|_| next_number(&circles[2])).eq(0..100));
}

#[test]
fn a_circle_keeps_the_order_of_its_own_sends_even_after_its_station_has_ended() {
    const SENDS: u32 = 6000;
    let station = calm(0).spawn().unwrap();
    let circle = station.join_circle(GROUPS, JoinOptions::new()).unwrap();
    for number in 0..SENDS {
        circle.send(GROUPS[number as usize / 7 % 2], Qos::Causal, &numbered(number, 4)).unwrap();
    }
    station.shut_down().unwrap();

    let (mut numbers, mut confirmed, mut left) = (Vec::new(), 0, 0);
    while let Ok((_, event)) = circle.recv() {
        match event {
            Event::Message(message) => numbers.push(number_of(&message)),
            Event::Confirmation(confirmation) => {
                confirmed += u32::from(confirmation.result.is_ok())
            }
            event => left += u32::from(event == Event::Left),
        }
    }
    assert!(numbers.into_iter().eq(0..SENDS));
    assert_eq!((confirmed, left, circle.recv()), (SENDS, 2, Err(RecvError::Ended)));
}

#[test]
fn a_circle_is_in_all_of_its_groups_or_in_none() {
    let (station, ann) = (calm(0).spawn().unwrap(), || JoinOptions::new().name("ann"));
    let _taken = station.join_with("b", ann()).unwrap();
    assert_eq!(station.join_circle(["a", "b"], ann()).unwrap_err(), JoinError::NameTaken);

    let circle = station.join_circle(["a", "c"], ann()).unwrap();
    assert_eq!(circle.name_in("a").unwrap().as_str(), "ann@s0");
    assert_eq!(circle.try_send("b", Qos::Causal, b""), Err(MemberSendError::NotInCircle));
}
